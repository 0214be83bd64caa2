version: 1
description: Downloads over a near and a far link.
links:
  - { name: near, rate: 10 Mbit/s, rtt: 44 ms, jitter: 2 ms }
  - { name: far, rate: 10 Mbit/s, rtt: 204 ms, jitter: 10 ms }
workload: { type: file }
scheduler: [earliest-arrival, min-rtt]
vary:
  workload.size: [20 kB, 50 kB, 100 kB, 200 kB, 500 kB, 1 MB]
