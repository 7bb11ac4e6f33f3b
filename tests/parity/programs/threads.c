// For ThreadSanitizer: threads that share files in good order, and with "race" in bad order.
#include <pthread.h>

#include "probe.h"

enum { kThreads = 4, kShare = 200000 };

static int shared;
static int log_file;
static long unguarded;

static void* work(void* number) {
  const long own = (long)number;
  char name[] = {(char)('a' + own), 0};
  char* buffer = got + own * kShare;
  for (int round = 0; round < 40; ++round) {
    MUST(pwrite(shared, data + round, kShare, own * kShare) == kShare);
    MUST(pread(shared, buffer, kShare, own * kShare) == kShare);
    MUST(memcmp(buffer, data + round, kShare) == 0);
    MUST(write(log_file, "line\n", 5) == 5);
    FILE* stream = fopen(name, "w");
    MUST(fwrite(data, 1, kSize, stream) == kSize && fclose(stream) == 0);
    struct stat status;
    MUST(stat("F", &status) == 0 && close(open("F", O_RDONLY)) == 0);
  }
  return NULL;
}

static void run_threads(void* (*body)(void*)) {
  pthread_t threads[kThreads];
  for (long i = 0; i < kThreads; ++i) MUST(pthread_create(&threads[i], 0, body, (void*)i) == 0);
  for (long i = 0; i < kThreads; ++i) MUST(pthread_join(threads[i], NULL) == 0);
}

static void ordered(void) {
  shared = filled("F");
  log_file = open("log", O_WRONLY | O_CREAT | O_APPEND, 0644);
  SHOW(lockf(shared, F_LOCK, 0));
  work(0);
  SHOW(close(open("log", O_WRONLY)));
  const pid_t child = fork();
  if (child != 0) SHOW(status_of(child));
  run_threads(work);
  if (child == 0) _exit(0);
  SHOW(contents(shared)), SHOW(size_of(log_file));
}

static void* count_unguarded(void* unused) {
  ++unguarded;
  usleep(100000);
  return unused;
}

static void race(void) {
  SHOW(contents(filled("F")));
  run_threads(count_unguarded);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"ordered", ordered}, {"race", race}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
