# The built-in power profiles. Watts are for one port.
wedge:
  source: "Wedge 100G switch: Jacob, Lim, Vanbever, HotCarbon 2023 (nsg-ethz/daily-rate-adaptation)"
  sleep_watts: 0
  states:
    - {rate: 10G, watts: 0.31}
    - {rate: 25G, watts: 0.52}
    - {rate: 100G, watts: 1.57}
ncs55:
  source: "Cisco NCS-55A1-24H with DAC, port plus transceiver: nsg-ethz/NetPowerBench"
  sleep_watts: 0.02
  states:
    - {rate: 25G, watts: 0.20}
    - {rate: 50G, watts: 0.37}
    - {rate: 100G, watts: 0.53}
nexus9336-dac:
  source: "Cisco Nexus 9336-FX2 with DAC, port plus transceiver: nsg-ethz/NetPowerBench"
  sleep_watts: 0.09
  states:
    - {rate: 100G, watts: 1.20}
nexus9336-lr:
  source: "Cisco Nexus 9336-FX2 with an LR optic, port plus transceiver: nsg-ethz/NetPowerBench"
  sleep_watts: 2.79
  module_watts: 2.79
  states:
    - {rate: 100G, watts: 4.63}
arista7280-fr4:
  source: "Arista 7280CR3K with an FR4 optic, port plus transceiver: nsg-ethz/NetPowerBench"
  sleep_watts: 5.43
  module_watts: 5.43
  states:
    - {rate: 400G, watts: 7.17}
copper:
  source: "Pronto 3240: CARPO's figures, second-hand through OpenDC"
  sleep_watts: 0
  states:
    - {rate: 10M, watts: 0.063}
    - {rate: 100M, watts: 0.26}
    - {rate: 1G, watts: 0.91}
square:
  source: "synthetic, not a device: power grows with the square of the rate"
  sleep_watts: 0
  states:
    - {rate: 2G, watts: 0.25}
    - {rate: 4G, watts: 1}
    - {rate: 8G, watts: 4}
    - {rate: 16G, watts: 16}
    - {rate: 32G, watts: 64}
    - {rate: 64G, watts: 256}
