#!/bin/sh
# Measures the tables of docs/detectors.md: the Eb/N0 for 2 % frame errors, with both references.
# Each folder's gains.csv holds the figures. Arguments go to both sweeps, as in --workers 1.
set -e

sweep() {
  uwofdm sweep --residual-cfo 0 --set waveform.unique_word=zero \
    --target fer=2% --frames 2000 --errors 100 \
    --vary numerology=equal-rate,paper --vary generator=spread,localized \
    --vary reference=802.11a,dft-spread --vary detector=lmmse,sic,turbo "$@"
}

sweep --set waveform.code_rate=3/4 --vary snr=6:14:1 --output results/gains-rate-3-4 "$@"
sweep --set waveform.code_rate=1/2 --vary snr=3:11:1 --output results/gains-rate-1-2 "$@"
