# Example alerts for vkmem. Name this file under rule_files in prometheus.yml.
groups:
  - name: vkmem
    rules:
      # A GPU that shares the computer's memory is one pool. If it has no figure of its own, the
      # processes' sum stands in for its use, and without a scanner its heaps for its size.
      - alert: VkmemGpuNearlyFull
        expr: >-
          (vkmem_kernel_used_bytes or (vkmem_used_bytes and vkmem_gpu_unified == 1))
          / ((
            vkmem_kernel_size_bytes - vkmem_kernel_reserved_bytes
            or vkmem_kernel_size_bytes
            or sum without (heap, device_local) (vkmem_heap_size_bytes)
          ) > 0) > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            GPU {{ $labels.gpu }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} full
          description: See who holds it with `vkmemctl top`.

      - alert: VkmemHeapNearlyFull
        expr: >-
          vkmem_heap_used_bytes / (vkmem_heap_size_bytes > 0) > 0.9
          unless ignoring (heap, device_local) vkmem_gpu_unified == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            Heap {{ $labels.heap }} of GPU {{ $labels.gpu }} on {{ $labels.instance }}
            is {{ $value | humanizePercentage }} full
          description: See who holds it with `vkmemctl top`.

      - alert: VkmemSpilling
        expr: vkmem_spilled_bytes > 256 * 1024 * 1024
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $value | humanize1024 }}B has spilled out of the VRAM
            of GPU {{ $labels.gpu }} on {{ $labels.instance }}
          description: See whose it is with `vkmemctl top`.

      # A GPU's counter appears when a program first uses that GPU. If that program fails at once,
      # the first value is not zero, and increase() alone would miss it.
      - alert: VkmemAllocationsFailing
        expr: >-
          increase(vkmem_allocation_failures_total[10m]) > 0
          or (
            vkmem_allocation_failures_total > 0
            unless last_over_time(vkmem_allocation_failures_total[1h] offset 10m)
            and on (job, instance) vkmem_up offset 10m == 1
          )
        labels:
          severity: critical
        annotations:
          summary: Allocations are failing on GPU {{ $labels.gpu }} of {{ $labels.instance }}
          description: See who held the memory with `vkmemctl failures`.

      # The floor of use, which spikes do not move, has risen in each of the last three hours.
      # Loading a level or a model raises it only once.
      - alert: VkmemSteadyGrowth
        expr: >-
          min_over_time(vkmem_process_pss_bytes[1h])
            - min_over_time(vkmem_process_pss_bytes[1h] offset 1h) > 32 * 1024 * 1024
          and min_over_time(vkmem_process_pss_bytes[1h] offset 1h)
            - min_over_time(vkmem_process_pss_bytes[1h] offset 2h) > 32 * 1024 * 1024
          and min_over_time(vkmem_process_pss_bytes[1h] offset 2h)
            - min_over_time(vkmem_process_pss_bytes[1h] offset 3h) > 32 * 1024 * 1024
          and vkmem_process_pss_bytes
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.name }} on {{ $labels.instance }}
            grows by {{ $value | humanize1024 }}B an hour
          description: It may leak. See what it holds with `vkmemctl objects`.

      - alert: VkmemDaemonDown
        expr: vkmem_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: vkmemd does not answer on {{ $labels.instance }}
          description: Find the cause with `vkmemctl doctor`.

      - alert: VkmemHistoryFault
        expr: vkmem_history_fault == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: History is not reaching the disk on {{ $labels.instance }}
          description: Find the cause with `vkmemctl doctor`.
