"""From the cells that tell the time to the interval of UTC that each row covers.

stamps       text to the parts of a date and a time
clock        a table's time columns together, as they are written
dates        parts to days, in either order of day and month
zones        local time to UTC, through both clock changes
intervals    a clock and its `TimeFormat` to each row's start and length
statements   what a header, a title or a file's name says of the zone, the stamp and the issue
"""
