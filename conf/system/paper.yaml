num_aps: 100
num_users: 5
num_antennas: 4
num_rf_chains: 2
tau_d: 95
tau_p: null  # num_users; fewer makes users share pilots
pilots: orthonormal  # or unit_power
modulation: qpsk  # or 16qam, 64qam, 256qam
power_dbm: 30
noise_dbm: -100
pilot_assignment: cyclic  # or greedy, or a plugin
power_control: full  # or fractional, random, or a plugin
power_exponent: -0.5  # of fractional
power_spread_db: 10  # of random
front_end: switches  # or fixed, beams, strongest_beams, or a plugin
