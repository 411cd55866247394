# Process 1 of the machine that scripts/old-kernel boots.
/bin/busybox --install -s /bin
export PATH=/bin HOME=/tmp
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
mkdir /dev/pts /dev/shm
mount -t devpts pts /dev/pts
chmod 1777 /tmp
cd /tmp
uname -a

failures=0
fail() {
  echo "FAILED: $*"
  failures=$((failures + 1))
}

inside() { vtsandbox exec --wall-timeout 5m -- "$@"; }

# apart runs the guest on another processor than its supervisor's, where the two race far more often.
apart() {
  taskset 1 vtsandbox exec --wall-timeout 5m -- replies 10 &
  while kill -0 $! 2>/dev/null && ! guest=$(pidof replies); do usleep 10000; done
  while kill -0 $! 2>/dev/null; do
    for thread in /proc/"$guest"/task/*; do taskset -p 2 "${thread##*/}"; done >/dev/null 2>&1
    sleep 3
  done
  wait $!
}

echo "Without the guard, for comparison:"
export VTSANDBOX_GUARD_REPLIES=0
seccomp.test -test.run NoReplyIsLost
for run in 1 2 3; do inside replies 10; done
for run in 1 2 3; do apart; done
unset VTSANDBOX_GUARD_REPLIES

echo "As it is used:"
seccomp.test -test.count 3 || fail "the listener's tests"
first=$(inside replies 10) || fail "replies ended with status $?"
echo "$first"
for way in "inside replies 10" "inside replies 10" apart apart apart; do
  output=$($way)
  echo "$output"
  [ "$output" = "$first" ] || fail "$way: another result"
done

cases=0
for program in /guests/*; do
  for name in $($program --list | awk '$2 != "busy" { print $1 }'); do
    cd "$(mktemp -d)"
    GUEST_VIRTUAL=1 inside "$program" "$name" 3600000
    status=$?
    [ $status = 0 ] || [ $status = 77 ] || fail "$program $name ended with status $status"
    cases=$((cases + 1))
  done
done
echo "$cases cases of the guests have run."

[ $failures = 0 ] && echo "The trial has passed."
poweroff -f
