#!/bin/sh
# The guest's init: three daemons in a chain of hwsim radios, 0 - 1 - 2, at 12 Mbit/s.
# $1 is "ibss" or "mesh". It only records what happens; test_chain.py judges it.
export PATH=/bin
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t debugfs debugfs /sys/kernel/debug
exec 3>/dev/ttyS1
mode=$1

save() {
    echo "=== $1" >&3
    shift
    "$@" >&3 2>&1
}

on() {
    node=$1
    shift
    nsenter -n -t "$(cat "/run/namespace$node")" "$@"
}

ask() {
    qolsr -r "/run/node$1" --json "$2"
}

finish() {
    stty -F /dev/ttyS1 sane # waits for the output to drain
    poweroff -f
}

# await COMMAND...: until it succeeds. After 40 tries the run ends.
await() {
    for _ in $(seq 40); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.5
    done
    echo "gave up on: $*"
    save interfaces ask 1 interfaces
    finish
}

uses() {
    ask "$1" interfaces | grep -q "\"source\": \"$2\""
}

has_flow() {
    qolsr -r "/run/node$1" --json flow list | grep -q '"state": "pinned"'
}

has_namespace() {
    [ "$(readlink "/proc/$1/ns/net")" != "$(readlink /proc/1/ns/net)" ]
}

lacks_monitor() {
    ! on "$1" iw dev | grep -q monitor
}

# Seconds since boot, and the packets that the relay has sent.
progress() {
    on 1 cat /proc/uptime /proc/net/dev | awk 'NR == 1 { t = $1 } /wlan1:/ { print t, $11 }'
}

raise_radio() {
    n=$1
    echo "$2" >"/sys/kernel/debug/ieee80211/phy$n/hwsim/group"
    unshare -n sleep 1000 &
    echo $! >"/run/namespace$n"
    await has_namespace $!
    iw phy "phy$n" set netns $!
    on "$n" ip link set lo up
    on "$n" ip link set "wlan$n" up

    # hwsim's survey is empty until a scan, and frozen after it. Node 2 keeps the empty one.
    [ "$n" = 2 ] || on "$n" iw "wlan$n" scan freq 2437 2412 2462 >/dev/null
    on "$n" ip link set "wlan$n" down
    on "$n" iw "wlan$n" set type "$mode"
    on "$n" ip link set "wlan$n" up
    if [ "$mode" = ibss ]; then
        on "$n" iw "wlan$n" ibss join chain 2412 NOHT fixed-freq 02:11:11:11:11:11 \
            basic-rates 12 mcast-rate 12
    else
        on "$n" iw "wlan$n" mesh join chain freq 2412 NOHT basic-rates 12 mcast-rate 12 \
            mesh_fwding=0
    fi
    on "$n" iw "wlan$n" set bitrates legacy-2.4 12
    on "$n" ip address add "10.0.0.$((n + 1))/24" dev "wlan$n"
}

start_daemon() {
    nsenter -n -t "$(cat "/run/namespace$1")" \
        qolsrd -i "wlan$1" -r "/run/node$1" -o "hostname=node$1" -o hello_interval=1 &
    echo $! >"/run/daemon$1"
}

snapshot() {
    save "$1.interfaces0" ask 0 interfaces
    save "$1.interfaces1" ask 1 interfaces
    save "$1.links0" ask 0 links
}

# hwsim0 hears all radios.
capture() {
    tcpdump -Z root -i hwsim0 -s 128 -c 40 -w - type data 2>/dev/null | base64
}

for module in /modules/*; do
    case $module in
    *hwsim*) insmod "$module" radios=3 ;;
    *) insmod "$module" ;;
    esac
done
raise_radio 0 1
raise_radio 1 3
raise_radio 2 2
for n in 0 1 2; do start_daemon $n; done

await on 0 /bin/ping -c 1 -W 1 10.0.0.3
save ping on 0 /bin/ping -c 5 -i 0.2 10.0.0.3
save routes ask 0 routes
for n in 0 1 2; do await uses $n radiotap; done
sleep 4
snapshot idle
save idle.interfaces2 ask 2 interfaces

# The window and the smoothing take a few seconds to fill.
nsenter -n -t "$(cat /run/namespace0)" /bin/ping -q -s 1000 -i 0.01 10.0.0.3 >/dev/null &
load=$!
sleep 4
save load.start progress
sleep 3
save load.end progress
snapshot load
save meter on 1 qolsr probe -i wlan1 --source radiotap --count 2 --json

# Before any quick checks, which would come between the two readings.
save datagrams on 1 grep ^Udp: /proc/net/snmp
save status ask 1 status

# The same packets as real-time traffic, which is not to flee its own load.
for n in 0 1 2; do qolsr -r "/run/node$n" set routing.realtime_dscp 0; done
sleep 7
snapshot realtime
kill $load

# A call marked AF41, first in the queue that the daemons choose and then in that of its DSCP.
for n in 0 1 2; do qolsr -r "/run/node$n" set routing.realtime_dscp AF41; done
ip link set hwsim0 up
nsenter -n -t "$(cat /run/namespace0)" /bin/ping -q -Q 0x88 -s 172 -i 0.02 10.0.0.3 >/dev/null &
call=$!
await has_flow 0
save chosen.pcap capture
save call.flows qolsr -r /run/node0 --json flow list
for n in 0 1 2; do qolsr -r "/run/node$n" set routing.choose_queue false; done
sleep 1
save by_dscp.pcap capture
kill $call

# A monitor that someone removes is made again.
on 1 iw dev "$(on 1 iw dev | awk '/Interface qolsr/ { print $2 }')" del
await uses 1 procfs
save fallen ask 1 interfaces
await uses 1 radiotap
save recovered ask 1 interfaces

# A stopped process stands for a driver that does not answer.
agents=$(pidof qolsr-wifi)
save agents echo "$agents"
# shellcheck disable=SC2086 # a list
kill -STOP $agents
sleep 4
save stalled.ping on 0 /bin/ping -c 5 -i 0.2 10.0.0.3
save stalled.links0 ask 0 links
# shellcheck disable=SC2086
kill -CONT $agents

save running.devices on 0 iw dev
kill -TERM "$(cat /run/daemon0)" "$(cat /run/daemon2)"
wait "$(cat /run/daemon0)"
save ended.devices on 0 iw dev
kill -KILL "$(cat /run/daemon1)"
await lacks_monitor 1
save killed.devices on 1 iw dev
sleep 1
save ended.agents pidof qolsr-wifi

save end true
finish
