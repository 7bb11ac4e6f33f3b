// One worker of the stress test. It runs until it is killed, and exits with 1 at a wrong byte.
//
//   stress write|read|append FILE LEDGER SEED WORKER
//
// FILE is a row of blocks, and after them a log. Each word of a block holds its place and a
// version. LEDGER, a plain shared file, holds for each block the version last begun and the last
// that is known to be written, so every word that is read must lie between the two.
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { kBlocks = 256, kWords = 2504, kBytes = kWords * 8, kWriters = 2, kEntryWords = 1100 };

static struct { _Atomic uint64_t begun[kBlocks], written[kBlocks], entries, checked; } * ledger;
static uint64_t words[kWords];
static unsigned seed;

static void require(int holds, const char* what, uint64_t where) {
  if (holds) return;
  fprintf(stderr, "stress: %s at %lu: %m\n", what, where);
  exit(1);
}

static void write_block(int fd, uint64_t block) {
  const uint64_t version = ++ledger->begun[block];
  for (uint64_t i = 0; i < kWords; ++i) words[i] = version << 32 | (block * kWords + i);
  require(pwrite(fd, words, kBytes, (off_t)(block * kBytes)) == kBytes, "a failed write", block);
  ledger->written[block] = version;
}

// A read beside a write may mix their bytes, on a plain file too, so versions count only at rest.
static void check_block(int fd, uint64_t block) {
  const uint64_t oldest = ledger->written[block];
  require(pread(fd, words, kBytes, (off_t)(block * kBytes)) == kBytes, "a short read", block);
  const uint64_t newest = ledger->begun[block];
  for (uint64_t i = 0; i < kWords; ++i) {
    require((uint32_t)words[i] == block * kWords + i, "a word from elsewhere", block);
    const uint64_t version = words[i] >> 32;
    const int torn = oldest >> 8 != newest >> 8;
    require(torn || (version >= oldest && version <= newest), "a wrong version", block);
  }
  ++ledger->checked;
}

static void append_entry(int fd) {
  for (uint64_t i = 0; i < kEntryWords; ++i) words[i] = ~(uint64_t)0;
  require(write(fd, words, kEntryWords * 8) == kEntryWords * 8, "a failed append", 0);
  ++ledger->entries;
  usleep(5000);
}

static void check_log(int fd) {
  const off_t least = (off_t)kBlocks * kBytes + (off_t)ledger->entries * kEntryWords * 8;
  const off_t end = lseek(fd, 0, SEEK_END);
  require(end >= least, "a lost append", (uint64_t)end);
  if (end < (off_t)(kBlocks + 1) * kBytes) return;
  require(pread(fd, words, kBytes, end - kBytes) == kBytes, "a short read of the log", 0);
  for (int i = 0; i < kWords; ++i) require(words[i] == ~(uint64_t)0, "a gap in the log", 0);
}

int main(int count, char** arguments) {
  require(count == 6, "wrong usage", 0);
  const char role = arguments[1][0];
  seed = (unsigned)strtoul(arguments[4], NULL, 10);
  const uint64_t worker = strtoul(arguments[5], NULL, 10);
  ledger =
      mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED, open(arguments[3], O_RDWR), 0);
  require(ledger != MAP_FAILED, "no ledger", 0);
  for (;;) {
    const int fd = open(arguments[2], role == 'r'   ? O_RDONLY
                                      : role == 'w' ? O_RDWR
                                                    : O_WRONLY | O_APPEND);
    require(fd >= 0, "a failed open", 0);
    for (int steps = rand_r(&seed) % 300; steps > 0; --steps) {
      uint64_t block = (uint64_t)rand_r(&seed) % kBlocks;
      if (role == 'a') append_entry(fd);
      if (role == 'w') write_block(fd, block / kWriters * kWriters + worker);
      if (role == 'r') check_log(fd);
      for (int run = role == 'r' ? rand_r(&seed) % 40 : 0; run > 0; --run)
        check_block(fd, block++ % kBlocks);
      usleep(200);
    }
    require(close(fd) == 0, "a failed close", 0);
  }
}
