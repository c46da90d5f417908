/* For LD_PRELOAD. While a file named "stall" is in the working folder, writes to files wait. */
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static void wait_for_the_disk(int file) {
  struct stat facts;
  if (file <= STDERR_FILENO || syscall(SYS_fstat, file, &facts) != 0 || !S_ISREG(facts.st_mode)) return;
  while (access("stall", F_OK) == 0) usleep(5000);
}

ssize_t write(int file, const void* bytes, size_t count) {
  wait_for_the_disk(file);
  return syscall(SYS_write, file, bytes, count);
}

int fdatasync(int file) {
  wait_for_the_disk(file);
  return (int)syscall(SYS_fdatasync, file);
}
