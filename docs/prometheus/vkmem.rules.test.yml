# Run with: promtool test rules vkmem.rules.test.yml
rule_files: [vkmem.rules.yml]
evaluation_interval: 1m

tests:
  - name: a GPU that stays full alerts, and one with room does not
    interval: 1m
    input_series:
      - {series: 'vkmem_kernel_used_bytes{instance="a",gpu="0"}', values: 95x10}
      - {series: 'vkmem_kernel_size_bytes{instance="a",gpu="0"}', values: 100x10}
      - {series: 'vkmem_kernel_used_bytes{instance="a",gpu="1"}', values: 50x10}
      - {series: 'vkmem_kernel_size_bytes{instance="a",gpu="1"}', values: 100x10}
    alert_rule_test:
      - alertname: VkmemGpuNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, gpu: "0"}
            exp_annotations:
              summary: GPU 0 on a is 95% full
              description: See who holds it with `vkmemctl top`.

  - name: a pool alerts only when all of it is full, and reserved memory is no room
    interval: 1m
    input_series:
      - {series: 'vkmem_gpu_unified{instance="deck",gpu="0"}', values: 1x10}
      - {series: 'vkmem_used_bytes{instance="deck",gpu="0"}', values: 1320x10}
      - {series: 'vkmem_kernel_used_bytes{instance="deck",gpu="0"}', values: 1390x10}
      - {series: 'vkmem_kernel_size_bytes{instance="deck",gpu="0"}', values: 7680x10}
      - {series: 'vkmem_heap_used_bytes{instance="deck",gpu="0",heap="0"}', values: 1250x10}
      - {series: 'vkmem_heap_size_bytes{instance="deck",gpu="0",heap="0"}', values: 512x10}
      - {series: 'vkmem_gpu_unified{instance="board",gpu="0"}', values: 1x10}
      - {series: 'vkmem_used_bytes{instance="board",gpu="0"}', values: 92x10}
      - {series: 'vkmem_kernel_size_bytes{instance="board",gpu="0"}', values: 100x10}
      - {series: 'vkmem_gpu_unified{instance="unscanned",gpu="0"}', values: 1x10}
      - {series: 'vkmem_used_bytes{instance="unscanned",gpu="0"}', values: 93x10}
      - {series: 'vkmem_heap_size_bytes{instance="unscanned",gpu="0",heap="0"}', values: 20x10}
      - {series: 'vkmem_heap_size_bytes{instance="unscanned",gpu="0",heap="1"}', values: 80x10}
      - {series: 'vkmem_kernel_used_bytes{instance="card",gpu="0"}', values: 90x10}
      - {series: 'vkmem_kernel_size_bytes{instance="card",gpu="0"}', values: 100x10}
      - {series: 'vkmem_kernel_reserved_bytes{instance="card",gpu="0"}', values: 10x10}
    alert_rule_test:
      - alertname: VkmemGpuNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: board, gpu: "0"}
            exp_annotations:
              summary: GPU 0 on board is 92% full
              description: See who holds it with `vkmemctl top`.
          - exp_labels: {severity: warning, instance: unscanned, gpu: "0"}
            exp_annotations:
              summary: GPU 0 on unscanned is 93% full
              description: See who holds it with `vkmemctl top`.
          - exp_labels: {severity: warning, instance: card, gpu: "0"}
            exp_annotations:
              summary: GPU 0 on card is 100% full
              description: See who holds it with `vkmemctl top`.
      - alertname: VkmemHeapNearlyFull
        eval_time: 10m
        exp_alerts: []

  - name: a large spill that lasts alerts, and a small or brief one does not
    interval: 1m
    input_series:
      - {series: 'vkmem_spilled_bytes{instance="a",gpu="0"}', values: 3221225472x10}
      - {series: 'vkmem_spilled_bytes{instance="a",gpu="1"}', values: 1048576x10}
      - {series: 'vkmem_spilled_bytes{instance="a",gpu="2"}', values: 0x8 3221225472x2}
    alert_rule_test:
      - alertname: VkmemSpilling
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, gpu: "0"}
            exp_annotations:
              summary: 3GiB has spilled out of the VRAM of GPU 0 on a
              description: See whose it is with `vkmemctl top`.

  - name: a heap that stays full alerts, and a brief peak or an empty heap does not
    interval: 1m
    input_series:
      - {series: 'vkmem_heap_used_bytes{instance="a",gpu="0",heap="0"}', values: 95x10}
      - {series: 'vkmem_heap_size_bytes{instance="a",gpu="0",heap="0"}', values: 100x10}
      - {series: 'vkmem_heap_used_bytes{instance="a",gpu="0",heap="1"}', values: 50x7 99 99 99}
      - {series: 'vkmem_heap_size_bytes{instance="a",gpu="0",heap="1"}', values: 100x10}
      - {series: 'vkmem_heap_used_bytes{instance="a",gpu="0",heap="2"}', values: 1x10}
      - {series: 'vkmem_heap_size_bytes{instance="a",gpu="0",heap="2"}', values: 0x10}
    alert_rule_test:
      - alertname: VkmemHeapNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, gpu: "0", heap: "0"}
            exp_annotations:
              summary: Heap 0 of GPU 0 on a is 95% full
              description: See who holds it with `vkmemctl top`.

  - name: a new failure alerts, also on a new GPU, and an old one or a restart does not
    interval: 1m
    input_series:
      - {series: 'vkmem_up{instance="a"}', values: 1x40}
      - {series: 'vkmem_allocation_failures_total{instance="a",gpu="0"}', values: 0x14 1x25}
      - {series: 'vkmem_allocation_failures_total{instance="a",gpu="1"}', values: _x15 1x25}
      - {series: 'vkmem_allocation_failures_total{instance="a",gpu="2"}', values: 7x14 0x25}
      - {series: 'vkmem_up{instance="new"}', values: _x15 1x25}
      - {series: 'vkmem_allocation_failures_total{instance="new",gpu="0"}', values: _x15 7x25}
    alert_rule_test:
      - alertname: VkmemAllocationsFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, gpu: "0"}
            exp_annotations:
              summary: Allocations are failing on GPU 0 of a
              description: See who held the memory with `vkmemctl failures`.
          - exp_labels: {severity: critical, instance: a, gpu: "1"}
            exp_annotations:
              summary: Allocations are failing on GPU 1 of a
              description: See who held the memory with `vkmemctl failures`.
      - alertname: VkmemAllocationsFailing
        eval_time: 40m
        exp_alerts: []

  - name: a leak alerts, and one large step or a steady user does not
    interval: 1m
    input_series:
      - {series: 'vkmem_process_pss_bytes{instance="a",name="leaker"}', values: 0+1048576x300}
      - {series: 'vkmem_process_pss_bytes{instance="a",name="loader"}', values: 0x150 8589934592x150}
      - {series: 'vkmem_process_pss_bytes{instance="a",name="steady"}', values: 8589934592x300}
    alert_rule_test:
      - alertname: VkmemSteadyGrowth
        eval_time: 2h
        exp_alerts: []
      - alertname: VkmemSteadyGrowth
        eval_time: 270m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, name: leaker}
            exp_annotations:
              summary: leaker on a grows by 60MiB an hour
              description: It may leak. See what it holds with `vkmemctl objects`.

  - name: a lasting fault alerts, and a restart does not
    interval: 1m
    input_series:
      - {series: 'vkmem_up{instance="down"}', values: 0x20}
      - {series: 'vkmem_up{instance="restarted"}', values: 1x19 0}
      - {series: 'vkmem_history_fault{instance="full"}', values: 1x20}
      - {series: 'vkmem_history_fault{instance="locked"}', values: 0x19 1}
    alert_rule_test:
      - alertname: VkmemDaemonDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: down}
            exp_annotations:
              summary: vkmemd does not answer on down
              description: Find the cause with `vkmemctl doctor`.
      - alertname: VkmemHistoryFault
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: History is not reaching the disk on full
              description: Find the cause with `vkmemctl doctor`.
