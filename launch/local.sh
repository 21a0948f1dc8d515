#!/usr/bin/env bash
# Runs mp-jax as several processes on this machine, joined over loopback.
#
# Usage: launch/local.sh [OPTION...] -- MP_JAX_ARGUMENT...
#
#   --processes N     How many processes (default 2).
#   --cpu-devices N   Run on the CPU, with N devices in each process.
#   --gpus N          Give each process N GPUs of its own.
#   --port N          The coordinator's port (default: a free one).
#   --grace SECONDS   The time between SIGTERM and SIGKILL when stopping (default 30).
#   --dry-run         Print the commands and run nothing.
#   --help
#
# MP_JAX overrides the command that is run (default: mp-jax).
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

processes=2 cpu_devices='' gpus='' port='' grace=30 dry_run=''
while (($#)); do
  case $1 in
    --processes | --cpu-devices | --gpus | --port | --grace)
      need_value "$@"
      need_number "$1" "$2" 1
      name=${1#--}
      printf -v "${name//-/_}" %s "$2"
      shift
      ;;
    --dry-run) dry_run=1 ;;
    -h | --help) usage && exit ;;
    --) shift && break ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    *) refuse "Unknown option '$1'. The arguments of mp-jax go after --. See --help." ;;
  esac
  shift
done
(($#)) || refuse "Give the arguments of mp-jax after --. See --help."
[[ -z $cpu_devices || -z $gpus ]] || refuse "Give --cpu-devices or --gpus, not both."

find_program
[[ -n $dry_run ]] || need_command "${program[0]}" "Activate its environment, or set MP_JAX."
if [[ -z $port ]]; then
  need_command python3 "It is used to find a free port; or give --port."
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
fi

pids=() stop='' deadline='' status=0
trap 'stop=1' TERM INT HUP
unset MP_JAX_DISTRIBUTED MP_JAX_LOCAL_DEVICES

for ((id = 0; id < processes; id++)); do
  settings=("MP_JAX_COORDINATOR=127.0.0.1:$port" "MP_JAX_NUM_PROCESSES=$processes" "MP_JAX_PROCESS_ID=$id")
  if [[ -n $cpu_devices ]]; then
    settings+=(JAX_PLATFORMS=cpu "JAX_NUM_CPU_DEVICES=$cpu_devices")
  elif [[ -n $gpus ]]; then
    devices=$((id * gpus))
    for ((gpu = 1; gpu < gpus; gpu++)); do devices+=,$((id * gpus + gpu)); done
    settings+=("MP_JAX_LOCAL_DEVICES=$devices")
  fi
  if [[ -n $dry_run ]]; then
    quote env "${settings[@]}" "${program[@]}" "$@"
  else
    env "${settings[@]}" "${program[@]}" "$@" &
    pids[id]=$!
  fi
done

while ((${#pids[@]})); do
  sleep 0.1 || true
  for id in "${!pids[@]}"; do
    if kill -0 "${pids[id]}" 2>/dev/null; then continue; fi
    wait "${pids[id]}" && ended=0 || ended=$?
    unset 'pids[id]'
    if ((ended)); then
      say "Process $id ended with status $ended."
      if ((status == 0)) || is_final "$ended"; then status=$ended; fi
      stop=1
    fi
  done
  if [[ -z $stop ]] || ((${#pids[@]} == 0)); then
    continue
  elif [[ -z $deadline ]]; then
    deadline=$((SECONDS + grace))
    kill -TERM "${pids[@]}" 2>/dev/null || true
  elif ((SECONDS > deadline)); then
    kill -KILL "${pids[@]}" 2>/dev/null || true
  fi
done
exit "$status"
