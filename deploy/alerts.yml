# Prometheus alert rules for windmesh. Name this file under `rule_files`.
#
# Scrape /metrics of each node that serves HTTP, in one job for each cluster, with a name that
# starts with "windmesh". `critical` means that the reserves are missing or can't be trusted now.
# `warning` means that the cluster works on, and someone must mend it before more fails.
# Each `for` outlasts what a healthy cluster shows while files arrive or a member restarts.
groups:
  - name: windmesh-outlook
    rules:
      - alert: WindmeshReserveExceeded
        expr: max by (job) (windmesh_trouble{code="reserve_exceeded"}) == 1
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: The latest wind error passed the reserve by far.
          action: >-
            Look for a trip, a storm shutdown or a wrong forecast. The page has the figures, and
            its outlook already follows the new error.

      - alert: WindmeshNoOutlook
        expr: max by (job, code) (windmesh_trouble{code=~"run_out|no_outlook"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A node has no reserves for the coming periods.
          action: >-
            Hold your fallback reserve. Run `windmesh status`, which names the farms that are down
            or have no forecasts. If there is no model, run `windmesh fit`.

      - alert: WindmeshOldActuals
        expr: max by (job) (windmesh_trouble{code="old_actuals"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The outlook rests on old actuals, so it misses what the wind is doing now.
          action: >-
            Run `windmesh status` to see whose data ends first, and call that farm's owner. With
            `deadline` in the cluster file, the other farms go on without a late one.

      - alert: WindmeshReserveTooSmall
        expr: max by (job, code) (windmesh_trouble{code="ran_out_often"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The stated reserves are too small ({{ $labels.code }}).
          action: >-
            Hold more reserve, and look for a change in the farms or their forecasts.

      - alert: WindmeshForecastGap
        expr: max by (job) (windmesh_trouble{code="no_forecast"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some coming periods have no total forecast, and so no reserve.
          action: >-
            `windmesh outlook` names the periods and the farms. Have their owners export the
            forecasts. If the forecasts never reach that far, shorten `outlook`.

      - alert: WindmeshFarmLate
        expr: max by (job, code) (windmesh_trouble{code=~"farm_down|farm_no_data|farm_cannot_release|other"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The totals lack a farm ({{ $labels.code }}).
          action: >-
            `windmesh status` names it. The upward reserve covers its loss while it is silent. Ask
            its owner whether it is still generating, and to run `windmesh doctor`.

  - name: windmesh-cluster
    rules:
      - alert: WindmeshNodeDown
        expr: up{job=~"windmesh.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves no metrics, and probably no outlook."
          action: >-
            Take the outlook from another node. Start this one, and if it stops again, run
            `windmesh doctor` on its folder.

      - alert: WindmeshMemberUnreachable
        expr: count by (job, peer) (windmesh_peer_up == 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} is down, or a link to it is cut."
          action: >-
            If `windmesh status` shows it as down, have it started. Otherwise run `windmesh doctor`
            at both ends, which checks the route, the certificates and the clocks.

      - alert: WindmeshFitFailing
        expr: max by (job) (windmesh_fit_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The last fit failed, and the earlier model, if any, stays in service.
          action: "`windmesh status` gives the cause. Mend it, and run `windmesh fit`."

      - alert: WindmeshModelOutdated
        expr: max by (job, code) (windmesh_trouble{code=~"old_fleet|held_old_fleet|prior"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The model is for another fleet, or lacks its prior ({{ $labels.code }}).
          action: >-
            Release a held model with `windmesh model --release`, or restore the prior's file that
            `windmesh status` names. Then run `windmesh fit`.

      - alert: WindmeshFarmStalled
        expr: max by (job) (windmesh_data_until_timestamp_seconds) - on (job) group_right windmesh_data_until_timestamp_seconds > 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The data of {{ $labels.instance }} ends over a day before other farms'.
          action: Have its owner check the export, and run `windmesh doctor`.

  - name: windmesh-member
    rules:
      - alert: WindmeshFarmData
        expr: windmesh_trouble{code=~"files|held_back|changed_files|often_late|dominant"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The readings of {{ $labels.instance }} need its owner ({{ $labels.code }}).
          action: >-
            Have the owner run `windmesh doctor` on the farm's folder, which names the file or the
            periods, and what to do with them.

      - alert: WindmeshStorage
        expr: windmesh_trouble{code=~"store|privacy_record|catching_up|sum_failed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't keep its state or take part in sums ({{ $labels.code }})."
          action: >-
            Free space on its disk, and run `windmesh doctor` on its folder, which names a damaged
            file. Never delete its privacy record.

      - alert: WindmeshImbalanceFile
        expr: windmesh_trouble{code="imbalance"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} can't read the past imbalance, so its reserves may leave it out."
          action: Run `windmesh doctor` on its folder, and mend the file. Nothing needs a restart.

      - alert: WindmeshCertificate
        expr: windmesh_trouble{code=~"expiry|certificate|no_certificate|revoked"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} is near its end, or unusable ({{ $labels.code }}).
          action: Renew it with `windmesh cert`, which needs no restart. A revoked one needs a new key.

      - alert: WindmeshClock
        expr: windmesh_trouble{code=~"clock|not_yet_valid"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.instance }} is wrong.
          action: Set it, and turn on time sync. Nothing needs a restart.

      - alert: WindmeshRoster
        expr: windmesh_trouble{code=~"roster|unreadable_roster|not_listed|needs_acceptance|link|link_refused|port"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not in step with the cluster ({{ $labels.code }})."
          action: >-
            `windmesh status` says whether it needs `windmesh accept` from its owner,
            `windmesh publish` from the administrator, an upgrade, or its port freed.
