#!/usr/bin/env python3
"""Measures real programs through a tunnel and a relay, on the testbed's emulated links. See docs/tunnel.md."""

import argparse
import contextlib
import hashlib
import json
import os
import select
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "testbed"))
import testbed  # noqa: E402

MPQUIC = f"node {HERE.parent.parent}/dist/cli/main.js"
PEER = f"node {HERE}/peer.js"
LINKS = ["rate=20,rtt=20", "rate=20,rtt=50"]
SIZE = 1_000_000 * int(os.environ.get("MEGABYTES", 25))
# Targets are on the relay's loopback, and the tunnel's listeners have the same ports on its own.
HTTP, ECHO, HTTP3, SSH, SOCKS = 8080, 7007, 8443, 2222, 1080


class Bed:
    """A relay and its targets in one namespace, and their users in the other."""

    def __init__(self, stack: contextlib.ExitStack, links: list[str]):
        self.stack = stack
        self.work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.body = os.urandom(SIZE)
        (self.work / "file").write_bytes(self.body)
        self.network = testbed.Network(stack, links, source_routing=False)
        self.start("server", f"{PEER} targets {HTTP} {ECHO} file").stdout.readline()
        relay = self.start("server", f"{MPQUIC} relay --host {testbed.SERVER} --token-file token --allow 127.0.0.1")
        relay.stdout.readline()
        self.tunnel_command = relay.stdout.readline().decode().split(" -D ")[0].replace("mpquic", MPQUIC, 1)

    def start(self, side: str, command: str) -> subprocess.Popen:
        process = subprocess.Popen(["ip", "netns", "exec", self.network.hosts[side], "bash", "-c", command],
                                   cwd=self.work, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
                                   stderr=None if ARGS.verbose else subprocess.DEVNULL, start_new_session=True)
        self.stack.callback(testbed.stop, process)
        return process

    def tunnel(self, udp_suffix: str = "") -> None:
        forwards = [f"-L {port}:127.0.0.1:{port}" for port in (HTTP, ECHO)]
        forwards += [f"-U {HTTP3}:127.0.0.1:{HTTP3}", f"-U {ECHO}:127.0.0.1:{ECHO}{udp_suffix}", f"-D {SOCKS}"]
        self.start("client", f"{self.tunnel_command} {' '.join(forwards)}").stdout.readline()
        time.sleep(1)

    def download(self, command: str, cut: int | None = None) -> dict:
        """Timed from the program's start, on a connection that has carried nothing yet."""
        sink = self.work / "out/file"
        sink.parent.mkdir()
        os.mkfifo(sink)
        fd = os.open(sink, os.O_RDWR)
        self.stack.callback(os.close, fd)
        if cut is not None:
            threading.Timer(1.5, self.network.apply, (cut, "loss=100")).start()
        began = time.monotonic()
        _, digest, last, stall = testbed.read_body(fd, self.start("client", command), SIZE, 60)
        if digest != hashlib.sha256(self.body).hexdigest():
            raise RuntimeError(f"the body did not arrive whole: {command}")
        return {"mbit": round(SIZE * 8 / (last - began) / 1e6, 2), "stallMs": round(stall * 1e3)}

    def serve_http3(self, host: str, flags: str = "") -> None:
        testbed.sh(f"cd {self.work}; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
                   "-subj /CN=localhost -keyout key.pem -out cert.pem 2>/dev/null")
        self.start("server", f"gtlsserver -q {flags} -d . {host} {HTTP3} key.pem cert.pem")
        time.sleep(0.3)

    def probe(self, arguments: str) -> dict:
        return json.loads(self.start("client", f"{PEER} {arguments}").stdout.readline())


CURL = f"curl -sSN -o out/file http://127.0.0.1:{HTTP}/"
CURL_SOCKS = f"curl -sSN -o out/file --noproxy '' -x socks5h://127.0.0.1:{SOCKS} http://localhost:{HTTP}/"


def gtlsclient(host: str) -> str:
    return f"gtlsclient -q --exit-on-all-streams-close --download out {host} {HTTP3} https://localhost/file"


def tcp(stack, command: str, cut: int | None = None) -> dict:
    bed = Bed(stack, LINKS)
    bed.tunnel()
    return bed.download(command, cut)


def http3(stack, links: list[str], host: str = "127.0.0.1", flags: str = "") -> dict:
    bed = Bed(stack, links)
    bed.serve_http3(host, flags)
    bed.tunnel()
    return bed.download(gtlsclient(host))


def redundant(stack) -> dict:
    bed = Bed(stack, [f"{link},loss=5" for link in LINKS])
    bed.tunnel(",redundant")
    return bed.probe(f"count {ECHO} {HTTP} 6000")


def interactive(stack, bulk: str | None) -> dict:
    bed = Bed(stack, LINKS)
    bed.serve_http3("127.0.0.1")
    bed.tunnel()
    (bed.work / "out").mkdir()
    if bulk:
        bed.start("client", f"while {bulk}; do :; done")
        time.sleep(1)
    return bed.probe(f"ping {ECHO} 150")


def ssh(stack) -> dict:
    """One login answers a line each 20 ms while each link in turn is cut silently, and then unplugged."""
    bed = Bed(stack, LINKS)
    testbed.sh(f"cd {bed.work}; for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done")
    # sshd insists on /run/sshd. It gets one in the mount namespace that `ip netns exec` makes.
    bed.start("server", "mount -t tmpfs none /run && mkdir /run/sshd && "
                        f"/usr/sbin/sshd -De -f /dev/null -h $PWD/host -o ListenAddress=127.0.0.1:{SSH} -o PidFile=none "
                        "-o AuthorizedKeysFile=$PWD/user.pub -o StrictModes=no -o PasswordAuthentication=no")
    time.sleep(0.3)
    login = bed.start("client", f"ssh -F /dev/null -i user -p {SSH} -o BatchMode=yes -o StrictHostKeyChecking=no "
                                "-o UserKnownHostsFile=/dev/null "
                                f"-o ProxyCommand='{bed.tunnel_command} --stdio %h:%p' 127.0.0.1 cat")

    def longest_echo_ms(seconds: float) -> int:
        longest, until = 0.0, time.monotonic() + seconds
        while (sent := time.monotonic()) < until:
            login.stdin.write(b"x")
            if not select.select([login.stdout], [], [], 10)[0] or login.stdout.read(1) != b"x":
                raise RuntimeError("the login has ended")
            longest = max(longest, time.monotonic() - sent)
            time.sleep(0.02)
        return round(longest * 1e3)

    result = {"loginMs": longest_echo_ms(2)}
    for name, lose, restore in (("cut", "loss=100", "loss=0"), ("unplug", "ifdown", "ifup")):
        for link in range(len(LINKS)):
            bed.network.apply(link, lose)
            result[f"{name}{link}Ms"] = longest_echo_ms(3)
            bed.network.apply(link, restore)
            longest_echo_ms(3)
    login.stdin.close()
    if login.wait(5) != 0:
        raise RuntimeError("ssh has failed")
    return result


SCENARIOS = {
    "forward": lambda stack: tcp(stack, CURL),
    "socks": lambda stack: tcp(stack, CURL_SOCKS),
    "forward-cut-0": lambda stack: tcp(stack, CURL, 0),
    "forward-cut-1": lambda stack: tcp(stack, CURL, 1),
    "socks-cut-0": lambda stack: tcp(stack, CURL_SOCKS, 0),
    "socks-cut-1": lambda stack: tcp(stack, CURL_SOCKS, 1),
    "ssh": ssh,
    "redundant": redundant,
    "http3": lambda stack: http3(stack, LINKS),
    "http3-one-link": lambda stack: http3(stack, LINKS[:1]),
    # Packets of 1,200 bytes go in DATAGRAM frames. Left alone, gtlsserver finds that capsules carry 1,444.
    "http3-small": lambda stack: http3(stack, LINKS, flags="--no-pmtud"),
    "http3-small-one-link": lambda stack: http3(stack, LINKS[:1], flags="--no-pmtud"),
    "http3-direct": lambda stack: http3(stack, LINKS[:1], testbed.SERVER),
    "ping": lambda stack: interactive(stack, None),
    "ping-beside-tcp": lambda stack: interactive(stack, CURL),
    "ping-beside-udp": lambda stack: interactive(stack, gtlsclient("127.0.0.1")),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"by default all: {' '.join(SCENARIOS)}")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--verbose", action="store_true")
    ARGS = parser.parse_args()
    if unknown := set(ARGS.scenarios) - SCENARIOS.keys():
        parser.error(f"unknown scenario: {', '.join(unknown)}")
    for scenario in ARGS.scenarios or SCENARIOS:
        results = []
        for _ in range(ARGS.runs):
            with contextlib.ExitStack() as cleanup:
                results.append(SCENARIOS[scenario](cleanup))
        figures = ((key, sorted(result[key] for result in results)) for key in results[0])
        print(scenario, *(f"{key}={statistics.median(all):g} ({all[0]:g}-{all[-1]:g})" for key, all in figures), flush=True)
