# Add your pager to each receiver: with none, alerts show only on Alertmanager's own page.
route:
  receiver: operators
  group_by: [alertname]
  group_wait: 5s
  routes:
    # Patients' alarms. The defaults would hold the first back 30 s and later ones 5 minutes.
    - matchers: [service="cardiostream"]
      receiver: ward
      group_by: [episode]
      group_wait: 0s
      group_interval: 5s
      repeat_interval: 5m
receivers:
  - name: operators
  - name: ward
