# The share of reads that fail with a 5xx, over each window that the burn-rate
# alerts use. Each job is one cluster. Probes are no reads: /readyz fails on
# purpose while a node drains.
groups:
  - name: keywell-reads
    rules:
      - record: job:keywell_reads:rate5m
        expr: sum by (job) (rate(keywell_requests_total{kind="read", route!~".*/(healthz|readyz|metrics)"}[5m]))
      - record: job:keywell_read_errors:rate5m
        expr: |
          sum by (job) (rate(keywell_requests_total{kind="read", route!~".*/(healthz|readyz|metrics)", code=~"5.."}[5m]))
            or 0 * job:keywell_reads:rate5m
      - record: job:keywell_read_errors:ratio5m
        expr: job:keywell_read_errors:rate5m / job:keywell_reads:rate5m
      # From the two sums above, so that three days cost two series and not one for each route and node.
      - record: job:keywell_read_errors:ratio30m
        expr: sum_over_time(job:keywell_read_errors:rate5m[30m]) / sum_over_time(job:keywell_reads:rate5m[30m])
      - record: job:keywell_read_errors:ratio1h
        expr: sum_over_time(job:keywell_read_errors:rate5m[1h]) / sum_over_time(job:keywell_reads:rate5m[1h])
      - record: job:keywell_read_errors:ratio6h
        expr: sum_over_time(job:keywell_read_errors:rate5m[6h]) / sum_over_time(job:keywell_reads:rate5m[6h])
      - record: job:keywell_read_errors:ratio3d
        expr: sum_over_time(job:keywell_read_errors:rate5m[3d]) / sum_over_time(job:keywell_reads:rate5m[3d])
