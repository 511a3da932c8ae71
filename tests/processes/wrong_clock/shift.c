/* Preloaded, this moves the clock that TLS reads by the seconds in the file $CLOCK_SHIFT.
   clock_gettime stays true, because the kernel is handed deadlines that are made from it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <time.h>

int gettimeofday(struct timeval *restrict now, void *restrict zone) {
    struct timespec real;
    long shift = 0;
    FILE *file = fopen(getenv("CLOCK_SHIFT"), "r");
    if (file) {
        if (fscanf(file, "%ld", &shift) != 1) shift = 0;
        fclose(file);
    }
    clock_gettime(CLOCK_REALTIME, &real);
    now->tv_sec = real.tv_sec + shift;
    now->tv_usec = real.tv_nsec / 1000;
    return 0;
}

time_t time(time_t *result) {
    struct timeval now;
    gettimeofday(&now, NULL);
    if (result) *result = now.tv_sec;
    return now.tv_sec;
}
