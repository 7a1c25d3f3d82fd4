#!/bin/sh
# Remakes the simulated scans and hits in this folder. trackfit must be on the PATH.
set -e
cd "$(dirname "$0")"
sizes="--law gamma --mean 0.4 --cv 0.4 --s 0.2"
trackfit simulate $sizes --g 2.5 --h 0.1mm --tracks 60 --cells 400 --seed 1 --out tracks.txt
trackfit simulate $sizes --g 2.5 --h 0.2mm --tracks 150 --cells 200 --seed 2 --out coarse.txt
trackfit simulate $sizes --g 5 --h 0.1mm --tracks 60 --cells 400 --seed 3 --out dense.txt
trackfit simulate $sizes --g 2.5 --h 0.1mm --tracks 200 --cells 400 --seed 4 --histograms --out histograms.csv
gas="--pitch 0.0055cm --tracks 100 --width 1024 --diffusion 3:6 --hot-pixels 1"
trackfit simulate-hits --g 29.7 $gas --seed 5 --out kaons.csv.gz
trackfit simulate-hits --g 34.4 $gas --seed 6 --out pions.csv.gz
