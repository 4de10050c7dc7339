// A correct kernel that does things otherwise than the example, to draw false alarms: Sv48, a
// bitmap that never writes to a free frame and is searched in a circle, blocks of frames, stale
// pointers, lazy regions, subtrees that all spaces share, one of them for a device among the user's
// addresses, and its own size_t and memset.
typedef unsigned long word;
typedef unsigned size_t;

enum {
    PAGE = 4096,
    ENTRIES = 512,
    LEVELS = 4,
    FRAMES = 2048,
    REGION_LIMIT = 200,
    VALID = 1,
    USER = 16,
};

#define RAM 0x40000000UL
#define FIRMWARE (RAM + 100UL * PAGE) // two frames
#define DEVICE 0x8000200000UL         // in the root's second entry

struct region {
    word start, end, flags;
};

// It takes two frames.
struct space {
    word *root;
    unsigned count;
    struct region regions[REGION_LIMIT];
};

_Noreturn void die(const char *why);
void *memset(void *to, int byte, size_t length);

static char taken[FRAMES];
static word *kernel_root;
static void *volatile last_freed;

void *memset(void *to, int byte, size_t length)
{
    while (length-- > 0)
        ((volatile char *)to)[length] = (char)byte;
    return to;
}

static void *get_frames(unsigned count)
{
    static unsigned next;
    for (unsigned tried = 0; tried < FRAMES; tried++) {
        unsigned first = next++ % FRAMES, found = 0;
        while (found < count && first + found < FRAMES && !taken[first + found])
            found++;
        if (found < count)
            continue;
        while (found-- > 0)
            taken[first + found] = 1;
        return memset((void *)(RAM + (word)first * PAGE), 0, count * PAGE);
    }
#ifdef PANICS
    die("out of memory");
#endif
    return 0;
}

static void put_frames(void *block, unsigned count)
{
    last_freed = block;
    while (count-- > 0)
        taken[((word)block - RAM) / PAGE + count] = 0;
}

static word *target_of(word entry)
{
    return (word *)(entry >> 10 << 12);
}

static word *find_entry(word *table, word address, int creates)
{
    for (int level = LEVELS - 1; level > 0; level--) {
        word *entry = &table[address >> (12 + 9 * level) & (ENTRIES - 1)];
        if (!*entry && creates && (table = get_frames(1)))
            *entry = (word)table >> 2 | VALID;
        if (!*entry)
            return 0;
        table = target_of(*entry);
    }
    return &table[address >> 12 & (ENTRIES - 1)];
}

static void start(void)
{
    taken[(FIRMWARE - RAM) / PAGE] = taken[(FIRMWARE - RAM) / PAGE + 1] = 1;
    kernel_root = get_frames(1);
    *find_entry(kernel_root, -(word)PAGE, 1) = RAM >> 2 | 0xc7;
    *find_entry(kernel_root, DEVICE, 1) = 0x10000000 >> 2 | 0xc7;
}

// Frees the user pages from `start` to `end` below a table that covers `base` on.
static void drop_pages(word *table, int level, word base, word start, word end)
{
    word span = (word)PAGE << 9 * level;
    for (word i = start > base ? (start - base) / span : 0; i < ENTRIES && base + i * span < end;
         i++) {
        if (table[i] && level > 0) {
            drop_pages(target_of(table[i]), level - 1, base + i * span, start, end);
        } else if (table[i] & USER) {
            put_frames(target_of(table[i]), 1);
            table[i] = 0;
        }
    }
}

static void drop_tables(word *table, int level)
{
    for (int i = 0; level > 0 && i < (level == LEVELS - 1 ? 1 : ENTRIES); i++)
        if (table[i])
            drop_tables(target_of(table[i]), level - 1);
    put_frames(table, 1);
}

static void space_free(struct space *space)
{
    if (space->root) {
        drop_pages(space->root, LEVELS - 1, 0, 0, DEVICE);
        drop_tables(space->root, LEVELS - 1);
    }
    put_frames(space, 2);
}

static struct space *space_new(void)
{
    struct space *space = get_frames(2);
    if (!space)
        return 0;
    space->root = get_frames(1);
    if (!space->root) {
        space_free(space);
        return 0;
    }
    space->root[1] = kernel_root[1];
    space->root[ENTRIES - 1] = kernel_root[ENTRIES - 1];
    return space;
}

// There must be room for one more region.
static void space_cut(struct space *space, word start, word end)
{
    for (unsigned i = space->count; i-- > 0;) {
        struct region *region = &space->regions[i];
        if (region->end <= start || region->start >= end)
            continue;
        if (region->end > end)
            space->regions[space->count++] = (struct region){end, region->end, region->flags};
        region->end = start;
        if (region->start >= start)
            *region = space->regions[--space->count];
    }
    drop_pages(space->root, LEVELS - 1, 0, start, end);
}

static word *space_touch(struct space *space, word address, word access)
{
    for (struct region *region = space->regions; region < space->regions + space->count; region++) {
        if (address < region->start || address >= region->end || !(region->flags & access))
            continue;
        word *entry = find_entry(space->root, address, 1), *frame;
        if (entry && !*entry && (frame = get_frames(1)))
            *entry = (word)frame >> 2 | region->flags | VALID;
        return entry && *entry ? target_of(*entry) : 0;
    }
    return 0;
}
