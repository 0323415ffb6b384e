defaults:
  - system: paper
  - layout: hexagon
  - privacy: default
  - _self_
  - scenario: paper
  - override hydra/job_logging: disabled
  - override hydra/hydra_logging: disabled

methods: [fw, svd, npfw, npsvd, pilot_only, symbol_vote, local, genie]
plugins: {}  # your own code: name -> {_target_: module.function, further keyword arguments}
estimators: {}  # older spellings of `plugins`, for estimators and for rules
policies: {}

sweep:
  axis: null  # any numeric key
  values: []
  grid: null  # key -> values of any type; every combination is run at every value of the axis

fading:
  model: gaussian  # or a plugin
  correlation: none  # or local_scattering
  azimuth_spread_deg: 15
  elevation_spread_deg: 15
  rician_k: 0  # line-of-sight power over scattered power, linear
  doppler: 0  # speed × carrier frequency × a slot's length, over the speed of light

adc:
  bits: null  # for each real dimension of an RF chain; null is ideal

channels:  # stored realizations, in place of the layout and the fading
  file: null
  variable: null
  axes: [realization, ap, antenna, user]  # or book, sionna, deepmimo
  axes_stated: false  # typing `axes` sets it: the order above is then no assumption
  rows: null  # first:last or first:last:step, along the file's first axis
  sample: null  # so many along that axis, at random
  imaginary: null  # the variable that holds the imaginary part
  skip_bad: false  # true leaves out realizations that are all zero or hold NaN
  trust_axes: false  # true accepts more users than antennas
  gain_db: 0

knowledge:  # error in the gains that the APs believe
  bias_db: 0
  spread_db: 0

fw:
  radius: auto  # in physical units; for fw and npfw
  tight_radius: auto  # without units; for fw_tight
  iterations: auto  # for fw and fw_tight
  npfw_iterations: 200
  tuner: grid  # or gradient
  gradient_steps: 80

vote:
  rounds: 5
als:
  rounds: 3

feedback:
  rounds: 4
  comparison: box  # or two_servers, which needs fronthaul.bits
detection:
  fusion: average  # or likelihood, or centralized, which hides nothing
  noise_std: 0  # each AP adds it to each statistic; symbols have power 1
fronthaul:
  bits: null  # for each real number from an AP; null is floating point
  unquantised: []  # methods that ignore `bits`
attack:
  blocks: 1  # watched while the users stand still
  known_users: 0
  knows_switches: false
  attackers: [locator, neural]  # or plugins; each view reports the best
rate:
  schemes: []  # receivers whose rates are reported; docs/rates.md names them
  clusters: all  # or dcc
  power: full  # or fractional, max_min, sum_se, or a plugin
  exponent: -0.5  # of fractional power control
  bound: auto  # or use_and_then_forget, for every scheme
  blocks: 100  # with layout.redraw_users: those over which each drawing's rates are averaged
downlink:
  schemes: []  # precoders whose rates are reported; docs/downlink.md names them
  ap_power_mw: 200
  power: fractional  # or equal, max_min, sum_se, or a plugin
  exponent: auto  # of fractional power: -0.5 if centralized, 0.5 if distributed
  kappa: 0.5  # of centralized fractional power
  payload_slots: auto  # uplink slots for a method that estimates from the payload: half of tau_d

scores:
  own: []  # plugins that each give one number for a block
  symbols: true  # false skips the payload wherever the estimate does not need it
  rare_errors: false  # estimate error rates that plain draws cannot reach
  energy: false  # the network's power, and bit/J for each of rate.schemes
  user_ser: false  # the distribution of the users' symbol error rates
  coverage: false  # map where users' decisions are free of errors
  spectral_efficiency: false
  location: false
  attack_training: 200  # realizations on which the attackers learn

rare:
  max_blocks: 400000  # for each point and method
  relative_width: 0.7  # fewer are used once the interval is narrower than this share of the rate

energy:  # docs/hardware.md has the sources
  bandwidth_mhz: 20
  amplifier_efficiency: 0.4  # a user's
  user_mw: 100
  lna_mw: 20
  rf_chain_mw: 40
  adc_mw: 200  # for one chain, at the reference
  adc_reference_bits: 10
  adc_reference_mhz: 100
  switch_mw: 5  # for each antenna
  phase_shifter_mw: 30
  fronthaul_mw: 825  # for each AP, without traffic
  fronthaul_mw_per_gbps: 250

published:  # others' figures, to show beside this run's
  source: null
  results: []  # each is {receiver: text, ser: number}

stop:  # end a point early, at the first check that meets either target
  relative_width: null
  symbol_errors: null
  check_every: 100

realizations: 500
seed: 0
precision: complex64
eigensolver: sampled  # or lanczos, exact
batch_size: auto
vectorize: auto  # vmap a batch (accelerators), or loop over it in cache (CPUs)
device: auto  # or cpu, gpu, tpu
cpu_devices: auto  # one per core
distributed:
  coordinator: null  # host:port of rank 0
  processes: 1
  rank: 0
  bind: null  # where rank 0 listens, if the coordinator's name is not one of its own addresses
  wait_s: 1800  # for rank 0 to start, or for a worker when there is none
  scheduler: null  # a Dask cluster of your own: its address, or its scheduler file
  key_file: null  # the key that all hosts share; null is ~/.config/pcmc/cluster.key
  rank_0_computes: true  # false for a login node
output_dir: null  # Hydra's run folder
title: null
table_value: null  # the swept value whose rows end the run on screen; null shows all
table_score: null  # end with one table, of this score at each swept value
trust_table: false  # also write trust.csv and its figure

hydra:
  output_subdir: null  # run.json holds the config, and a refused folder stays untouched
  callbacks:
    folders: {_target_: pcmc.commands.folders.FolderCheck}
  job:
    chdir: false
  run:
    dir: ${pcmc_run_dir:${output_dir},outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}}
