defaults: [paper]

pilots: unit_power
power_dbm: 20
noise_dbm: -93.99  # 20 MHz with a 7 dB noise figure
