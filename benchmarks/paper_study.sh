#!/usr/bin/env bash
# The paper's whole study, at the lowest priority. Stop it at any time; the same call continues.
#
#     benchmarks/paper_study.sh [FOLDER]
#
# The first call installs the checked-out commit in an environment of its own, so that later
# changes cannot move the code under the study. WORKERS sets the processes (default: all cores).
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
out=${1:-$root/benchmarks/results/study}
environment=${STUDY_ENVIRONMENT:-$root/.study-venv}

if [ ! -x "$environment/bin/valleys" ]; then
  python3 -m venv "$environment"
  "$environment/bin/pip" install -q "git+file://$root@$(git -C "$root" rev-parse HEAD)"
fi

run() {
  nice -n 19 "$environment/bin/valleys" study run "$1" --out "$out/$1" --dims "$2" --runs "$3" \
    --workers "${WORKERS:--1}" "${@:4}"
}
six=kbp-laf-cmaes,restart-cma-es,ipop-cma-es,laf-cma-es,ebo-with-cmar,spsrdemms

# Breadth first, so that an unfinished study has some runs for each of the paper's claims.
run paper 30,50 51 --methods $six
run paper 100 11 --methods $six
run ablation 30,50,100 51
run parameters 30,50 10
for runs in 1 2 5 10; do
  run parameters 100 $runs
done
for runs in 21 31 41 51; do
  run paper 100 $runs --methods $six
done
# Last, since a change to its search makes these runs stale.
run paper 30,50,100 11 --methods auto
