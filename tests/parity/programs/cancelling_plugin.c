// Cancels a thread in a read, and waits for it, while the dynamic loader's lock is held.
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <unistd.h>

static pthread_t reader;
static sem_t reading;
static int fd;

static void* keep_reading(void* unused) {
  sem_post(&reading);
  for (char byte; pread(fd, &byte, 1, 0) == 1;) continue;
  return unused;
}

__attribute__((constructor)) static void start(void) {
  char byte = 0;
  fd = open("F", O_RDONLY);
  printf("read %zd\n", pread(fd, &byte, 1, 0));
  sem_init(&reading, 0, 0);
  pthread_create(&reader, NULL, keep_reading, NULL);
}

__attribute__((destructor)) static void stop(void) {
  void* result = NULL;
  sem_wait(&reading);
  pthread_cancel(reader);
  pthread_join(reader, &result);
  printf("cancelled %d\n", result == PTHREAD_CANCELED);
}
