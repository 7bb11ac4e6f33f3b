// Stands in for the header of Linux 5.6, where the system has none.
#pragma once

#include <linux/types.h>

struct open_how {
  __u64 flags;
  __u64 mode;
  __u64 resolve;
};

#define RESOLVE_NO_SYMLINKS 0x04
