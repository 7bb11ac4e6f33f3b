// What the checkpoints of checkpoint.c and harl-example.c hold.
//
// A file holds one field after another, and a field holds one block from each writer. A cell's
// value follows from its place in the file, so a reader can check any block.
#pragma once

#include <stdint.h>

enum { kCellsPerBlock = 65536 };

typedef struct {
  double cells[kCellsPerBlock];
} Block;

// In bytes.
static inline int64_t offset_of_block(int64_t field, int owner, int writers) {
  return (field * writers + owner) * (int64_t)sizeof(Block);
}

static inline double value_of_cell(int64_t block_offset, int cell) {
  const int64_t number = block_offset / (int64_t)sizeof(double) + cell;
  return (double)(number + 1) / 3;
}

static inline void fill_block(Block* block, int64_t offset) {
  for (int i = 0; i < kCellsPerBlock; ++i) block->cells[i] = value_of_cell(offset, i);
}

static inline long count_wrong_cells(const Block* block, int64_t offset) {
  long wrong = 0;
  for (int i = 0; i < kCellsPerBlock; ++i) wrong += block->cells[i] != value_of_cell(offset, i);
  return wrong;
}
