/*
 * Plays booting machines against a Mandos server on ::1, with GnuTLS and ordinary sockets.
 *
 * usage: load PORT KEYS MACHINES IN_FLIGHT UNLOCKS PAUSE_MS
 *
 * KEYS holds 64 bytes for each machine: its Ed25519 public key, then its private key. Each machine
 * checks that it gets its own secret. Prints the seconds taken, then the milliseconds of each
 * unlock, with -1 for one that failed. Nothing is tried twice.
 */
#include <gnutls/abstract.h>
#include <gnutls/gnutls.h>
#include <netinet/in.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { KEY_SIZE = 32, SECRET_SIZE = 28 * KEY_SIZE };

struct machine {
  unsigned char public_key[KEY_SIZE], private_key[KEY_SIZE];
  gnutls_certificate_credentials_t credentials;
};

static struct machine *machines;
static int port, machine_count, unlocks, pause_ms;
static gnutls_priority_t priority;
static atomic_int next_unlock;
static double *times;

static void require(int holds, const char *what) {
  if (holds) return;
  fprintf(stderr, "load: cannot %s\n", what);
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void enrol(struct machine *machine, FILE *keys) {
  require(fread(machine->public_key, KEY_SIZE, 1, keys) && fread(machine->private_key, KEY_SIZE, 1, keys),
          "read the keys");
  gnutls_datum_t x = {machine->public_key, KEY_SIZE}, k = {machine->private_key, KEY_SIZE};
  gnutls_privkey_t private_key;
  gnutls_pubkey_t public_key;
  gnutls_pcert_st shown;
  require(!gnutls_privkey_init(&private_key) && !gnutls_pubkey_init(&public_key) &&
              !gnutls_privkey_import_ecc_raw(private_key, GNUTLS_ECC_CURVE_ED25519, &x, NULL, &k) &&
              !gnutls_pubkey_import_ecc_raw(public_key, GNUTLS_ECC_CURVE_ED25519, &x, NULL) &&
              !gnutls_pcert_import_rawpk(&shown, public_key, 0) &&
              !gnutls_certificate_allocate_credentials(&machine->credentials) &&
              gnutls_certificate_set_key(machine->credentials, NULL, 0, &shown, 1, private_key) >= 0,
          "import a key");
}

/* A machine's secret is its public key, over and over. */
static int receive_own_secret(gnutls_session_t session, const struct machine *machine) {
  unsigned char secret[SECRET_SIZE + 1];
  ssize_t size = 0, count;
  while ((count = gnutls_record_recv(session, secret + size, sizeof secret - size)) > 0) size += count;
  if (count != 0 || size != SECRET_SIZE) return 0;
  for (int at = 0; at < SECRET_SIZE; at += KEY_SIZE) {
    if (memcmp(secret + at, machine->public_key, KEY_SIZE)) return 0;
  }
  return 1;
}

/* Returns the milliseconds from connecting to having the secret, or -1. */
static double unlock(const struct machine *machine) {
  struct sockaddr_in6 server = {.sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_addr = in6addr_loopback};
  struct timeval patience = {.tv_sec = 60};
  gnutls_session_t session;
  int fd = socket(AF_INET6, SOCK_STREAM, 0);
  require(fd >= 0 && !gnutls_init(&session, GNUTLS_SERVER | GNUTLS_ENABLE_RAWPK), "make a session");
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  gnutls_priority_set(session, priority);
  gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, machine->credentials);
  gnutls_transport_set_int(session, fd);

  double start = now();
  int served = !connect(fd, (struct sockaddr *)&server, sizeof server) && write(fd, "1\r\n", 3) == 3 &&
               !gnutls_handshake(session) && receive_own_secret(session, machine);
  double taken = (now() - start) * 1000;
  if (served) gnutls_bye(session, GNUTLS_SHUT_WR);
  gnutls_deinit(session);
  close(fd);
  return served ? taken : -1;
}

static void *work(void *unused) {
  for (int turn; (turn = next_unlock++) < unlocks;) {
    times[turn] = unlock(&machines[turn % machine_count]);
    if (pause_ms) usleep(pause_ms * 1000);
  }
  return unused;
}

int main(int argc, char **argv) {
  require(argc == 7, "do without PORT KEYS MACHINES IN_FLIGHT UNLOCKS PAUSE_MS");
  FILE *keys = fopen(argv[2], "rb");
  int in_flight = atoi(argv[4]);
  port = atoi(argv[1]);
  machine_count = atoi(argv[3]);
  unlocks = atoi(argv[5]);
  pause_ms = atoi(argv[6]);
  machines = calloc(machine_count, sizeof *machines);
  times = calloc(unlocks, sizeof *times);
  pthread_t *threads = calloc(in_flight, sizeof *threads);
  require(keys && machines && times && threads, "start");
  require(!gnutls_priority_init(&priority, "SECURE128:!CTYPE-X.509:+CTYPE-RAWPK:!RSA:!VERS-ALL:+VERS-TLS1.3", NULL),
          "set the priority");
  for (int at = 0; at < machine_count; at++) enrol(&machines[at], keys);
  signal(SIGPIPE, SIG_IGN);

  double start = now();
  for (int at = 0; at < in_flight; at++) require(!pthread_create(&threads[at], NULL, work, NULL), "start a thread");
  for (int at = 0; at < in_flight; at++) pthread_join(threads[at], NULL);
  printf("%f\n", now() - start);
  for (int at = 0; at < unlocks; at++) printf("%f\n", times[at]);
  return 0;
}
