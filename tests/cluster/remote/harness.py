"""A real Slurm or Grid Engine of a login host and three nodes, in namespaces of this machine.

Each host has its own name, network and mounts, and all share the file system. The login host
bridges two networks, eth0 and ib0, and nothing has a route to anywhere else. A node's processes
have their own ids too, so that ending its first one is a power cut.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import psutil

from tests.helpers import wait_for

LOGIN, NODES = "login", ("node1", "node2", "node3")
NUMBERS = {LOGIN: 100} | {node: number for number, node in enumerate(NODES, 1)}
NETWORKS = {"eth0": "10.77.0", "ib0": "10.77.1"}
PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"


class Cluster:
    programs = ()

    def __init__(self, folder):
        self.folder, self.hosts, self.pids, self.daemons = Path(folder), {}, {}, []
        self.folder.chmod(0o755)
        self.env = {"PATH": PATH}

    @classmethod
    def is_possible(cls):
        tools = ("ip", "unshare", "nsenter", *cls.programs)
        found = os.geteuid() == 0 and all(shutil.which(name, path=PATH) for name in tools)
        return found and not subprocess.run(["unshare", "--net", "--mount", "true"]).returncode

    def prefix(self, host):
        """What a command begins with to run there."""
        spaces = ["--net", "--uts", "--mount", *["--pid"] * (host != LOGIN)]
        values = [f"{name}={value}" for name, value in self.env.items()]
        return [
            "nsenter",
            f"--target={self.pids[host]}",
            *spaces,
            "env",
            f"-C{Path.cwd()}",
            *values,
        ]

    def run(self, host, *command, check=True, **options):
        done = subprocess.run(
            [*self.prefix(host), *map(str, command)], capture_output=True, text=True, **options
        )
        assert not (check and done.returncode), done.stderr + done.stdout
        return done.stdout

    def up(self):
        self.configure()
        for host in NUMBERS:
            self._boot(host)
        wait_for(self.is_idle, seconds=90)

    def down(self):
        for process in (*self.daemons, *self.hosts.values()):
            process.kill()
            process.wait()

    def crash(self, node):
        self.run(LOGIN, "sh", "-c", "; ".join(f"ip link delete {node}-{net}" for net in NETWORKS))
        self.hosts[node].kill()
        self.hosts[node].wait()

    def unplug(self, node):
        for net in NETWORKS:
            self.run(LOGIN, "ip", "link", "set", f"{node}-{net}", "down")

    def resolve_own_names_to_loopback(self, hosts=NUMBERS):
        for host in hosts:
            self._write_hosts(host, own="127.0.1.1")

    def daemon(self, host, *command):
        with (self.folder / f"{host}.log").open("a") as log:
            self.daemons.append(
                subprocess.Popen(
                    [*self.prefix(host), *map(str, command)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
            )

    def _boot(self, host):
        self._make_namespaces(host)
        self._write_hosts(host)
        (self.folder / "nsswitch.conf").write_text(
            "passwd: files\ngroup: files\nhosts: files\nservices: files\nprotocols: files\n"
        )
        steps = [
            f"hostname {host}",
            "ip link set lo up",
            "mount -t tmpfs -o mode=755 tmpfs /run",
            f"mount --bind {self.folder}/{host}.hosts /etc/hosts",
            f"mount --bind {self.folder}/nsswitch.conf /etc/nsswitch.conf",
        ]
        for net, prefix in NETWORKS.items():
            cable = (
                f"{host}-{net} up master {net} type veth peer name {net} netns {self.pids[host]}"
            )
            link = f"{net} type bridge" if host == LOGIN else cable
            self.run(LOGIN, "ip", "link", "add", *link.split())
            steps += [
                f"ip address add {prefix}.{NUMBERS[host]}/24 dev {net}",
                f"ip link set {net} up",
            ]
        self.run(host, "sh", "-ec", "; ".join(steps))
        self.start_daemons(host)

    def _make_namespaces(self, host):
        own_ids = ["--pid", "--mount-proc", "--kill-child"] * (host != LOGIN)
        # A shell that waits for input reaps the node's orphans, and ends when the tests do.
        holder = ["unshare", "--net", "--uts", "--mount", *own_ids, "bash", "-c", "echo; read"]
        self.hosts[host] = process = subprocess.Popen(
            holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        process.stdout.readline()
        self.pids[host] = psutil.Process(process.pid).children()[0].pid if own_ids else process.pid

    def _write_hosts(self, host, own=None):
        addresses = {name: f"{NETWORKS['eth0']}.{number}" for name, number in NUMBERS.items()}
        addresses |= {"localhost": "127.0.0.1"} | ({host: own} if own else {})
        lines = (f"{address} {name}\n" for name, address in addresses.items())
        (self.folder / f"{host}.hosts").write_text("".join(lines))


class Slurm(Cluster):
    kind, programs = "slurm", ("slurmctld", "slurmd", "munged", "sbatch")

    def configure(self):
        settings = {
            "ClusterName": "sled",
            "SlurmctldHost": f"{LOGIN}({NETWORKS['eth0']}.{NUMBERS[LOGIN]})",
            "SlurmUser": "root",
            "StateSaveLocation": self.folder,
            "SlurmdSpoolDir": "/run/slurmd",
            "ProctrackType": "proctrack/linuxproc",
            "TaskPlugin": "task/none",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_Core",
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "SlurmdParameters": "config_overrides",
            "AuthInfo": "cred_expire=5",  # A requeued job waits that out.
            "KillWait": 10,
        }
        lines = [f"{key}={value}" for key, value in settings.items()]
        lines += [
            f"NodeName={node} NodeAddr={NETWORKS['eth0']}.{NUMBERS[node]} CPUs=1 RealMemory=9000"
            for node in NODES
        ]
        lines += [
            "PartitionName=open Nodes=ALL Default=YES",
            "PartitionName=closed Nodes=ALL State=DOWN",
        ]
        (self.folder / "slurm.conf").write_text("\n".join(lines) + "\n")
        (self.folder / "munge.key").touch(0o600)
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        self.env["SLURM_CONF"] = self.folder / "slurm.conf"

    def start_daemons(self, host):
        self.run(host, "mkdir", "/run/munge", "/run/slurmd")
        self.daemon(
            host,
            "munged",
            "-F",
            "--force",
            f"--key-file={self.folder}/munge.key",
            "--seed-file=/run/seed",
        )
        wait_for(lambda: self.run(host, "munge", "-n", check=False))
        self.daemon(host, "slurmctld" if host == LOGIN else "slurmd", "-D")

    def is_idle(self):
        return self.run(LOGIN, "sinfo", "-h", "-p", "open", "-o", "%t", check=False).split() == [
            "idle"
        ]

    def jobs(self):
        """The node of each job that waits or runs."""
        listed = self.run(LOGIN, "squeue", "-h", "-t", "PD,R", "-o", "%i %N")
        return dict(line.partition(" ")[::2] for line in listed.splitlines())


class GridEngine(Cluster):
    kind, programs = "sge", ("sge_qmaster", "sge_execd", "qsub", "csh")

    def configure(self):
        root, share = self.folder / "sge", Path("/usr/share/gridengine")
        self.env |= {"SGE_ROOT": root, "SGE_CELL": "default"}
        for name in ("default/common", "spooldb", "qmaster/job_scripts", "execd"):
            (root / name).mkdir(parents=True)
        for name in ("bin", "lib", "util", "utilbin"):
            (root / name).symlink_to(f"/var/lib/gridengine/{name}")

        def moved(name):
            return (share / name).read_text().replace("/var/spool/gridengine", str(root))

        (root / "default/common/act_qmaster").write_text(f"{LOGIN}\n")
        (root / "default/common/bootstrap").write_text(
            moved("default-bootstrap").replace("sgeadmin", "none")
        )
        changes = {"min_uid": 0, "min_gid": 0, "mailer": "/bin/true", "load_report_time": "0:0:5"}
        (root / "global").write_text(_edited(moved("default-configuration"), changes))
        for tool, *words in (
            ("spoolinit", "berkeleydb", "libspoolb", root / "spooldb", "init"),
            ("spooldefaults", "configuration", root / "global"),
            ("spooldefaults", "complexes", share / "util/resources/centry"),
            ("spooldefaults", "usersets", share / "util/resources/usersets"),
            ("spooldefaults", "managers", "root"),
        ):
            subprocess.run([f"/usr/lib/gridengine/{tool}", *words], env=self.env, check=True)

    def start_daemons(self, host):
        self.daemon(host, "SGE_ND=1", "sge_qmaster" if host == LOGIN else "sge_execd")
        if host != LOGIN:
            return
        wait_for(lambda: self.run(LOGIN, "qconf", "-sh", check=False))
        self.run(LOGIN, "qconf", "-as", LOGIN)
        self.run(LOGIN, "qconf", "-ah", ",".join(NODES))
        # The queue keeps Debian's shell, which is csh. The nodes share one machine's load.
        queue = {
            "qname": "all.q",
            "hostlist": " ".join(NODES),
            "load_thresholds": "NONE",
            "pe_list": "NONE",
            # A job's folder there is named by its number, which every test's cluster has too.
            "tmpdir": self.folder,
        }
        for show, load, changes in (
            ("-ssconf", "-Msconf", {"schedule_interval": "0:0:2"}),
            ("-sq", "-Aq", queue),
        ):
            (self.folder / "edited").write_text(_edited(self.run(LOGIN, "qconf", show), changes))
            self.run(LOGIN, "qconf", load, self.folder / "edited")

    def is_idle(self):
        lines = map(str.split, self.run(LOGIN, "qstat", "-f").splitlines())
        return sum(len(words) == 5 and words[0].startswith("all.q") for words in lines) == len(
            NODES
        )

    def jobs(self):
        return dict(re.findall(r"(?m)^ *(\d+) (?:.*@(\w+))?", self.run(LOGIN, "qstat")))


def _edited(text, changes):
    for key, value in changes.items():
        text = re.sub(rf"(?m)^{key} .*", f"{key} {value}", text)
    return text
