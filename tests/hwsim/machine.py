"""Boots Debian's kernel in QEMU, under software emulation, and runs a script on hwsim radios."""

import fcntl
import gzip
import lzma
import platform
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from programs import BUILD, QOLSR, QOLSRD

CACHE = BUILD / "hwsim"
TOOLS = ["qemu-system-x86_64", "cpio", "depmod", "modprobe", "apt-get"]
GUEST_TOOLS = ["busybox", "iw", "tcpdump", "ping"]
MODULES = ["crc32c_generic", "mac80211_hwsim", "nf_tables", "nft_objref"]
UNPACKED = ["./boot/vmlinuz-*", "*/modules.builtin*", "*/modules.order", "*/mac80211_hwsim.ko*"]
UNPACKED += [f"*/kernel/{folder}/*" for folder in ("net", "lib", "crypto", "drivers/virtio")]


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise AssertionError(f"{command} exited {done.returncode}: {done.stderr}")
    return done.stdout


def unpack_kernel(package, folder):
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        root = Path(scratch, "root")
        root.mkdir()
        output("apt-get", "download", package, cwd=scratch)
        deb = next(Path(scratch).glob("*.deb"))
        with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", deb], stdout=subprocess.PIPE) as tar:
            output("tar", "-x", "-C", root, "--wildcards", *UNPACKED, stdin=tar.stdout)
        if not (root / "lib").exists():
            (root / "lib").symlink_to("usr/lib")
        output("depmod", "-b", root, next(root.glob("lib/modules/*")).name)
        root.rename(folder)


def kernel():
    """The folder of the kernel that Debian installs today, fetched on first use."""
    if platform.machine() != "x86_64":
        raise unittest.SkipTest("the guest runs this machine's programs, and is x86-64")
    for tool in TOOLS + GUEST_TOOLS:
        if not shutil.which(tool):
            raise unittest.SkipTest(f"{tool} is not in PATH")
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not any(CACHE.glob("linux-image-*")):
            depends = ["apt-cache", "depends", "linux-image-amd64"]
            if "Depends" not in subprocess.run(depends, capture_output=True, text=True).stdout:
                output("apt-get", "update")
            package = re.search(r"Depends: (linux-image-\S+)", output(*depends)).group(1)
            unpack_kernel(package, CACHE / package)
    return max(CACHE.glob("linux-image-*"))


def add_program(root, path):
    shutil.copy(path, root / "bin")
    libraries = subprocess.run(["ldd", path], capture_output=True, text=True).stdout
    for library in re.findall(r"(/\S+) \(0x", libraries):
        copy = root / library.lstrip("/")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, copy)


def add_modules(root, folder):
    """Names them so that they sort in the order of loading."""
    release = next(folder.glob("lib/modules/*")).name

    # Not checked, because later kernels have some of them built into others.
    command = ["modprobe", "-d", folder, "-S", release, "--show-depends", "-a", *MODULES]
    listing = subprocess.run(command, capture_output=True, text=True).stdout
    for number, path in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", listing, re.M))):
        name, _, compression = Path(path).name.partition(".ko")
        unpack = {"": bytes, ".xz": lzma.decompress, ".gz": gzip.decompress}[compression]
        (root / "modules" / f"{number:02}-{name}.ko").write_bytes(unpack(Path(path).read_bytes()))


def run(script, arguments, timeout):
    """Returns what the script saved, by name, and the guest's console."""
    folder = kernel()
    with tempfile.TemporaryDirectory() as scratch:
        root, console, results = (Path(scratch, name) for name in ("root", "console", "results"))
        for name in ("bin", "modules", "proc", "sys", "dev", "run", "etc"):
            (root / name).mkdir(parents=True)
        for program in (QOLSR, QOLSRD, *map(shutil.which, GUEST_TOOLS)):
            add_program(root, program)
        add_modules(root, folder)
        (root / "etc/passwd").write_text("root:x:0:0::/:/bin/sh\n")  # for tcpdump
        shutil.copy(script, root / "init")
        (root / "init").chmod(0o755)
        (root / "bin/sh").symlink_to("busybox")
        names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
        output("cpio", "-o", "-H", "newc", "-O", "../initramfs", input=names, cwd=root)

        command = ["qemu-system-x86_64", "-accel", "tcg", "-m", "384", "-nic", "none"]
        # The guest's clock counts its instructions, so a busy host cannot upset its timing.
        command += ["-icount", "shift=1,sleep=off"]
        command += ["-display", "none", "-no-reboot", "-initrd", Path(scratch, "initramfs")]
        command += ["-serial", f"file:{console}", "-serial", f"file:{results}"]
        command += ["-kernel", next(folder.glob("boot/vmlinuz-*"))]
        command += ["-append", f"console=ttyS0 quiet panic=-1 mitigations=off -- {arguments}"]
        try:
            output(*command, timeout=timeout)
        except subprocess.TimeoutExpired:
            pass  # what the guest did not save is missed by name, with its console to show
        parts = re.split(r"^=== (\S+)\n", results.read_text(errors="replace"), flags=re.M)
        return dict(zip(parts[1::2], parts[2::2])), console.read_text(errors="replace")
