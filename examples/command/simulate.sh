#!/bin/sh
# A stand-in for a simulator of a wing. Its last line of output gives the outputs of wing.json.
#
#   cpso solve examples/command/wing.json -- examples/command/simulate.sh {span} {ribs}

echo "meshing a wing of span $1 with $2 ribs"
LC_ALL=C awk -v span="$1" -v ribs="$2" 'BEGIN {
  printf "{\"drag\": %.10g, \"stress\": %.10g}\n", 40 / span + 0.02 * span, 45 * span^2 / ribs
}'
