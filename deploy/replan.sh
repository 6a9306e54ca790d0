#!/bin/sh
# One turn of the planning loop, for cron. docs/replanning.md explains it.
#
#   replan.sh STATE_FOLDER LOG... [flags of popray forecast]
#
# It starts from STATE_FOLDER/held.csv if you keep that up to date, and otherwise from the last plan. On success,
# STATE_FOLDER/current/actions/changes.csv says what to do. On failure, the last turn's files stay as they were.
set -eu

state=${1:?usage: replan.sh STATE_FOLDER LOG... [flags of popray forecast]}
shift
popray=${POPRAY:-popray}
mkdir -p "$state"

# Two turns at once would both start from the same replicas.
exec 9>"$state/lock"
flock -n 9 || { echo "replan.sh: the last turn in $state is still running." >&2; exit 1; }

# The turns alternate between two folders, and `current` is a link to the last complete one.
turn=a
[ "$(readlink "$state/current")" != a ] || turn=b

if [ -e "$state/held.csv" ]; then
    set -- --held "$state/held.csv" "$@"
elif [ -e "$state/current" ]; then
    set -- --held "$state/current/plan" "$@"
fi

# The caller's flags come later, and so override these.
"$popray" forecast --horizon 0 --spare "$@" --out "$state/$turn/instance" --force
"$popray" solve "$state/$turn/instance" --max-subproblems 0 --workers 1 --out "$state/$turn/plan" --force
"$popray" export "$state/$turn/instance" "$state/$turn/plan" --out "$state/$turn/actions" --force
ln -sfn "$turn" "$state/current"
