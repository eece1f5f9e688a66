/** Changes to the sandbox's host, each of which `await using` takes back. */
import { Process, run } from "./process.ts";
import { DAEMON_UID } from "./site.ts";

/** Runs `script`, which mounts something on each of `points`. */
export async function mounted(script, ...points) {
  await run(["sh", "-ec", script]);
  return { [Symbol.asyncDispose]: () => run(["umount", "--lazy", ...points]) };
}

/** Puts `directory` on a disk of 64 KiB, which is the daemon's. */
export const smallDisk = (directory) =>
  mounted(`mount -t tmpfs -o size=64k,mode=700,uid=${DAEMON_UID} tmpfs ${directory}`, directory);

/** A /dev in which a test may make the socket `log`. */
export const privateDev = () =>
  mounted(
    `mkdir -p /run/dev; mount -t tmpfs -o mode=755 tmpfs /run/dev
    cp -a /dev/null /dev/*random /run/dev; mount --bind /run/dev /dev`,
    "/dev",
    "/run/dev",
  );

/** Puts Busybox in the place of each program. */
export const busyboxAs = (...paths) =>
  mounted(
    paths.map((path) => `mount --bind "$(command -v busybox)" ${path}`).join("\n"),
    ...paths,
  );

const RECEIVER = `import os, socket, struct, sys
path, kind = sys.argv[1:]
s = socket.socket(socket.AF_UNIX, getattr(socket, kind))
s.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
if os.path.exists(path): os.remove(path)
s.bind(path.replace("@", "\\0"))
if path[0] == "/": os.chmod(path, 0o666)
if kind == "SOCK_STREAM": s.listen()
print("bound")
while kind == "SOCK_STREAM":
    for line in s.accept()[0].makefile(): print(line, end="")
while True:
    data, extra, *_ = s.recvmsg(9999, socket.CMSG_LEN(12))
    print("from", struct.unpack("3i", extra[0][2])[0], data.decode())`;

/** Prints what is sent to a Unix socket: each datagram after "from PID". */
export async function receiverAt(path, kind = "SOCK_DGRAM") {
  const receiver = new Process(["/usr/bin/python3", "-uc", RECEIVER, path, kind]);
  await receiver.waitFor(/bound/);
  return receiver;
}
