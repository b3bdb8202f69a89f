// Where a run's first small blocks come from. build.rs puts this into quickjs.c, before its own allocator.
//
// That one keeps a page for each size of block, and fills the gaps in the snapshot first. The host has to
// restore every page that a run writes to, so blocks of all sizes lie side by side here.

#define NURSERY_BYTES (128 * 1024)
// In place of a block's index in its arena.
#define IN_NURSERY 0xfffe

static struct {
  uint8_t *next, *end;
  JSMallocBlockHeader *freed[JS_ARENA_BLOCK_SIZE_COUNT];
} nursery;

// Until this is called, just before the snapshot, the nursery has no room.
void open_nursery(void) {
  nursery.next = malloc(NURSERY_BYTES);
  nursery.end = nursery.next + NURSERY_BYTES;
}

static inline JSMallocBlockHeader **next_freed(JSMallocBlockHeader *block) {
  return (JSMallocBlockHeader **)block->user_data;
}

static inline JSMallocBlockHeader *nursery_take(int size_index) {
  JSMallocBlockHeader *block = nursery.freed[size_index];
  if (block) {
    nursery.freed[size_index] = *next_freed(block);
    return block;
  }
  if (nursery.end - nursery.next < JS_ARENA_MAX_SMALL_SIZE) return NULL;
  block = (JSMallocBlockHeader *)nursery.next;
  nursery.next += arena_block_sizes[size_index];
  block->u.block_idx = IN_NURSERY;
  block->block_size_idx = size_index;
  return block;
}

static inline bool nursery_give(JSMallocBlockHeader *block) {
  if (block->u.block_idx != IN_NURSERY) return false;
  *next_freed(block) = nursery.freed[block->block_size_idx];
  nursery.freed[block->block_size_idx] = block;
  return true;
}
