# A reduction that runs every morning: `piazzi serve nightly.yaml`.
# `piazzi init --example nightly` copies it, with its folder, to where you can change it.
description: Whatever has arrived in the watched folder. Only objects that changed are fitted again.

sources:
  # Any format that piazzi reads. The folder starts with a few simulated objects: delete them.
  - incoming
  # - mpc: ["944", "2024 YR4"]

budget:
  max_seconds: 60

weights:
  exact_only: true

schedule:
  cron: "30 6 * * *"
  timezone: UTC

execution:
  runner: local
