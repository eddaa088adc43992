#!/usr/bin/env bash
# Runs a study under Slurm, with a task for the broker and one for each area. For eight areas:
#   tieline split my_case.m --areas 8 --method newton --out study
#   sbatch --ntasks 9 scripts/study.sbatch study
# The study must be on a file system that the nodes share. A job that is requeued resumes its run.
#SBATCH --job-name=tieline
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
set -euo pipefail

srun --kill-on-bad-exit --label tieline node "$1"
tieline merge "$1"
