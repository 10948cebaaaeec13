#!/bin/sh
# An evaluator in plain curl, for a job made from wing.json. Any number may run at once.
#
#   examples/command/evaluate.sh http://127.0.0.1:8000/v1/jobs/JOB
set -eu
job=$1

call() {
  curl --silent --show-error --retry 10 --retry-connrefused \
    --header "Authorization: Bearer ${CPSO_API_KEY:-none}" "$@"
}

# The value of a field that occurs once in the reply. For more than this, use jq.
field() { echo "$reply" | sed -n "s/.*\"$1\":\"\{0,1\}\([^,\"}]*\).*/\1/p"; }

while true; do
  reply=$(call --fail --request POST "$job/trials?wait=30")
  [ "$(field status)" = running ] || break
  [ -n "$(field id)" ] || continue # no point just now: ask again

  if printed=$("$(dirname "$0")/simulate.sh" "$(field span)" "$(field ribs)"); then
    result="{\"outputs\": $(echo "$printed" | tail -n 1)}"
  else
    result='{"error": "the simulator failed"}'
  fi
  call --request PUT "$job/trials/$(field id)" --data "$result"
  echo
done
echo "The job has ended as $(field status)."
