# promtool test rules deploy/alerts_test.yml
# tests/status/test_failure_table.py also runs the rules on the metrics of simulated failures.
rule_files: [alerts.yml]
tests:
  - name: one cause at two nodes is one alert, which waits and then ends with its cause
    interval: 1m
    input_series:
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="old_actuals"}', values: 1x10 0x5}
      - {series: 'windmesh_trouble{job="windmesh",instance="farm",code="old_actuals"}', values: 1x10 0x5}
    alert_rule_test:
      - {alertname: WindmeshOldActuals, eval_time: 4m}
      - alertname: WindmeshOldActuals
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: windmesh, severity: critical}
            exp_annotations:
              summary: The outlook rests on old actuals, so it misses what the wind is doing now.
              action: >-
                Run `windmesh status` to see whose data ends first, and call that farm's owner. With
                `deadline` in the cluster file, the other farms go on without a late one.
      - {alertname: WindmeshOldActuals, eval_time: 12m}

  - name: a stalled farm is compared with its own cluster only
    interval: 1m
    input_series:
      - {series: 'windmesh_data_until_timestamp_seconds{job="windmesh-a",instance="a1"}', values: 200000x20}
      - {series: 'windmesh_data_until_timestamp_seconds{job="windmesh-a",instance="a2"}', values: 100000x20}
      - {series: 'windmesh_data_until_timestamp_seconds{job="windmesh-b",instance="b1"}', values: 100000x20}
    promql_expr_test:
      - expr: group by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="WindmeshFarmStalled",instance="a2"}', value: 1}

  - name: the troubles that the simulated failures lack
    interval: 1m
    input_series:
      - {series: 'windmesh_trouble{job="windmesh",instance="farm",code="expiry"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="farm",code="clock"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="farm",code="needs_acceptance"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="held_old_fleet"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="no_forecast"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="ran_out_often"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="actuals_awaited"}', values: 1x20}
      - {series: 'windmesh_trouble{job="windmesh",instance="dcc",code="imbalance"}', values: 1x20}
      - {series: 'up{job="another-service",instance="other"}', values: 0x20}
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="WindmeshCertificate"}', value: 1}
          - {labels: '{alertname="WindmeshClock"}', value: 1}
          - {labels: '{alertname="WindmeshImbalanceFile"}', value: 1}
          - {labels: '{alertname="WindmeshRoster"}', value: 1}
          - {labels: '{alertname="WindmeshModelOutdated"}', value: 1}
          - {labels: '{alertname="WindmeshForecastGap"}', value: 1}
          - {labels: '{alertname="WindmeshReserveTooSmall"}', value: 1}
