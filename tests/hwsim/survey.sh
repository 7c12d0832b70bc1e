#!/bin/sh
# The guest's init: what `qolsr probe` and iw each read from nl80211, for three hwsim radios.
# It only records what happens; test_survey.py judges it.
export PATH=/bin
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
exec 3>/dev/ttyS1

save() {
    echo "=== $1" >&3
    shift
    "$@" >&3 2>&1
}

# join TYPE ARGUMENTS...: all radios, and waits until the first has found the others.
join() {
    for n in 0 1 2; do
        ip link set "wlan$n" down
        iw "wlan$n" set type "$1"
        ip link set "wlan$n" up
        iw "wlan$n" "$@"
    done
    for _ in $(seq 40); do
        [ "$(iw wlan0 station dump | grep -c ^Station)" = 2 ] && break
        sleep 0.5
    done
}

compare() {
    save "$1.probe" qolsr probe -i wlan0 --interval 0.2 --count 5 --json
    save "$1.survey" iw wlan0 survey dump
    save "$1.stations" iw wlan0 station dump
}

for module in /modules/*; do
    case $module in
    *hwsim*) insmod "$module" radios=3 ;;
    *) insmod "$module" ;;
    esac
done

join ibss join cell 2437 NOHT fixed-freq 02:11:11:11:11:11

# hwsim's survey covers the channels of the latest scan.
iw wlan0 scan freq 2412 2417 2422 2427 2432 2437 2442 2447 2452 2457 2462 >/dev/null
compare scanned
join mesh join cell freq 2412 HT20
iw wlan0 scan freq 2437 2462 >/dev/null
sleep 2
compare mesh
join ibss join cell 2437 10MHz fixed-freq 02:11:11:11:11:11
compare narrow

save end true
stty -F /dev/ttyS1 sane # waits for the output to drain
poweroff -f
