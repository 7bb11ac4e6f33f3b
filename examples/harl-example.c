// harl-example: a small job to try HARL on. A few processes write one checkpoint file and sync it,
// then read it back and check every byte. A plain POSIX program: it knows nothing of HARL.
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "checkpoint_cells.h"

enum { kWrongUsage = 2, kMostProcesses = 256 };

static const char kUsage[] =
    "Usage: harl-example [--size SIZE] [--processes N] [--check] [FILE]\n"
    "\n"
    "Writes FILE (checkpoint.dat) from several processes and syncs it, then reads it\n"
    "back and checks every byte. An existing FILE is overwritten.\n"
    "\n"
    "  --size SIZE    how much to write, in M or G (256M)\n"
    "  --processes N  how many processes share the work (4)\n"
    "  --check        write nothing: only check the FILE that an earlier run wrote\n";

static const char* path = "checkpoint.dat";
static int64_t size = 256 << 20;
static int processes = 4;
static bool only_check;
static Block block;

static void refuse(const char* option, const char* value, const char* remedy) {
  fprintf(stderr, "harl-example: %s %s: %s\n", option, value, remedy);
  exit(kWrongUsage);
}

static void give_up(const char* action) {
  fprintf(stderr, "harl-example: cannot %s %s: %s\n", action, path, strerror(errno));
  exit(EXIT_FAILURE);
}

static int64_t parse_size(const char* word) {
  char* unit = NULL;
  const double number = strtod(word, &unit);
  const int scale = *unit == 'M' || *unit == 'm' ? 1 : *unit == 'G' || *unit == 'g' ? 1024 : 0;
  const double mebibytes = number * scale;
  if (!(mebibytes >= 1 && mebibytes < 1e9) ||
      (unit[1] != '\0' && strcasecmp(unit + 1, "B") != 0 && strcasecmp(unit + 1, "iB") != 0)) {
    refuse("--size", word, "give at least 1M, with a unit, as in 256M or 2G");
  }
  return (int64_t)mebibytes << 20;
}

static int parse_processes(const char* word) {
  char* end = NULL;
  const long count = strtol(word, &end, 10);
  if (*end != '\0' || count < 1 || count > kMostProcesses)
    refuse("--processes", word, "give a whole number from 1 to 256");
  return (int)count;
}

static void parse_arguments(int argc, char** argv) {
  static const struct option options[] = {{"size", required_argument, NULL, 's'},
                                          {"processes", required_argument, NULL, 'n'},
                                          {"check", no_argument, NULL, 'c'},
                                          {"help", no_argument, NULL, 'h'},
                                          {NULL, 0, NULL, 0}};
  for (int letter = 0; (letter = getopt_long(argc, argv, "n:h", options, NULL)) != -1;) {
    if (letter == 's') {
      size = parse_size(optarg);
    } else if (letter == 'n') {
      processes = parse_processes(optarg);
    } else if (letter == 'c') {
      only_check = true;
    } else {
      fputs(kUsage, letter == 'h' ? stdout : stderr);
      exit(letter == 'h' ? EXIT_SUCCESS : kWrongUsage);
    }
  }
  if (optind < argc) path = argv[optind++];
  if (optind < argc) refuse("the argument", argv[optind], "name only one file");
}

static int open_checkpoint(int flags) {
  const int fd = open(path, flags, 0666);
  if (fd < 0) give_up("open");
  return fd;
}

static void write_share(int owner) {
  const int fd = open_checkpoint(O_WRONLY);
  for (int64_t field = 0; offset_of_block(field, owner, processes) < size; ++field) {
    const int64_t offset = offset_of_block(field, owner, processes);
    fill_block(&block, offset);
    for (size_t done = 0; done < sizeof block;) {
      const ssize_t put =
          pwrite(fd, (const char*)&block + done, sizeof block - done, offset + (int64_t)done);
      if (put < 0) give_up("write");
      done += (size_t)put;
    }
  }
  if (fsync(fd) != 0 || close(fd) != 0) give_up("save");
}

// Each process reads what its neighbour wrote.
static void check_share(int reader) {
  const int owner = (reader + 1) % processes;
  const int fd = open_checkpoint(O_RDONLY);
  for (int64_t field = 0; offset_of_block(field, owner, processes) < size; ++field) {
    const int64_t offset = offset_of_block(field, owner, processes);
    const ssize_t got = pread(fd, &block, sizeof block, offset);
    if (got < 0) give_up("read");
    if ((size_t)got == sizeof block && count_wrong_cells(&block, offset) == 0) continue;
    fprintf(stderr, "harl-example: %s is wrong in the block at byte %lld\n", path,
            (long long)offset);
    exit(EXIT_FAILURE);
  }
  close(fd);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

// Runs `work` in all the processes at once, and returns the seconds until the last has ended.
static double run_together(void (*work)(int)) {
  fflush(stdout);
  const double start = now();
  for (int i = 0; i < processes; ++i) {
    const pid_t child = fork();
    if (child < 0) give_up("start a process for");
    if (child > 0) continue;
    work(i);
    exit(EXIT_SUCCESS);
  }
  bool failed = false;
  for (int status = 0; wait(&status) > 0; failed |= status != 0) {
    if (WIFSIGNALED(status))
      fprintf(stderr, "harl-example: a process was ended: %s\n", strsignal(WTERMSIG(status)));
  }
  if (failed) exit(EXIT_FAILURE);
  return now() - start;
}

static int64_t size_of_checkpoint(void) {
  const int fd = open_checkpoint(O_RDONLY);
  const int64_t end = lseek(fd, 0, SEEK_END);
  close(fd);
  if (end >= (int64_t)sizeof block) return end;
  fprintf(stderr,
          "harl-example: %s is too short for a checkpoint; if HARL has placed it, run "
          "`harl run -- harl-example --check`\n",
          path);
  exit(EXIT_FAILURE);
}

// A restart would find nothing in memory, so the reading should come from the drives too.
static void forget_cached_pages(void) {
  const int fd = open_checkpoint(O_RDONLY);
  posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
  close(fd);
}

int main(int argc, char** argv) {
  parse_arguments(argc, argv);
  if (only_check) {
    size = size_of_checkpoint();
  } else {
    close(open_checkpoint(O_WRONLY | O_CREAT | O_TRUNC));
    const double seconds = run_together(write_share);
    printf("%d process%s wrote %lld MiB to %s and synced it in %.2f s\n", processes,
           processes == 1 ? "" : "es", (long long)(size >> 20), path, seconds);
  }
  forget_cached_pages();
  const double seconds = run_together(check_share);
  printf("read %lld MiB back in %.2f s: every byte is right\n", (long long)(size >> 20), seconds);
  return EXIT_SUCCESS;
}
