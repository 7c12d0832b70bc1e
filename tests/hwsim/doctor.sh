#!/bin/sh
# The guest's init: one daemon on an 802.11s radio, examined with mesh_fwding on and off.
export PATH=/bin
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /modules/*; do
    insmod "$module"
done

iw wlan0 set type mesh
ip addr add 10.0.0.1/24 dev wlan0
ip link set wlan0 up
iw wlan0 mesh join lab freq 2412 NOHT
qolsrd -i wlan0 &
for _ in $(seq 10); do
    sleep 5
    qolsr doctor --quick | grep -q survey && break
done
{
    echo "=== on"
    qolsr doctor --quick --json
    iw dev wlan0 set mesh_param mesh_fwding 0
    echo "=== off"
    qolsr doctor --quick --json
} >/dev/ttyS1
stty -F /dev/ttyS1 sane # waits for the output to drain
poweroff -f
