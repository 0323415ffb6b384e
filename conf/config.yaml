# Every key and its default is declared in the code. `pcmc sweep --keys` lists them.
defaults:
  - declared_defaults
  - system: paper
  - layout: hexagon
  - privacy: default
  - _self_
  - scenario: paper
  - override hydra/job_logging: disabled
  - override hydra/hydra_logging: disabled

hydra:
  output_subdir: null  # run.json holds the config, and a refused folder stays untouched
  callbacks:
    folders: {_target_: pcmc.commands.folders.FolderCheck}
  job:
    chdir: false
  run:
    dir: ${pcmc_run_dir:${output_dir},outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}}
