// Physical memory protection, with a grain of 4 bytes.
#include "machine/cpu/state.h"

enum {
    CONFIG_R = 1 << 0,
    CONFIG_W = 1 << 1,
    CONFIG_X = 1 << 2,
    CONFIG_MATCH = 3 << 3,
    CONFIG_LOCKED = 1 << 7,

    MATCH_OFF = 0 << 3,
    MATCH_TOP_OF_RANGE = 1 << 3,
    MATCH_FOUR_BYTES = 2 << 3,

    GRAIN_SHIFT = 2,
    ADDRESS_BITS = 54,
};

// In grains. The end is not included.
struct range {
    uint64_t start, end;
};

static struct range range_of(const struct cpu_pmp *pmp, unsigned entry)
{
    uint64_t address = pmp->address[entry];
    switch (pmp->config[entry] & CONFIG_MATCH) {
    case MATCH_OFF:
        return (struct range){0, 0};
    case MATCH_TOP_OF_RANGE:
        return (struct range){entry ? pmp->address[entry - 1] : 0, address};
    case MATCH_FOUR_BYTES:
        return (struct range){address, address + 1};
    default: // the ones at the end of the address give the size
        return (struct range){address & (address + 1), (address | (address + 1)) + 1};
    }
}

bool cpu_pmp_allows(const struct cpu_pmp *pmp, uint64_t physical, uint64_t bytes,
                    enum access access, enum cpu_privilege privilege)
{
    if (!pmp->enforced)
        return true;
    uint64_t first = physical >> GRAIN_SHIFT, last = (physical + bytes - 1) >> GRAIN_SHIFT;
    unsigned needed = access == ACCESS_LOAD    ? CONFIG_R
                      : access == ACCESS_STORE ? CONFIG_W
                                               : CONFIG_X;
    for (unsigned entry = 0; entry < CPU_PMP_ENTRIES; entry++) {
        struct range range = range_of(pmp, entry);
        if (range.start >= range.end || last < range.start || first >= range.end)
            continue;
        if (first < range.start || last >= range.end)
            return false;
        return pmp->config[entry] & needed ||
               (privilege == CPU_MACHINE && !(pmp->config[entry] & CONFIG_LOCKED));
    }
    return privilege == CPU_MACHINE;
}

void cpu_pmp_write_config(struct cpu_pmp *pmp, unsigned entry, uint8_t config)
{
    if (pmp->config[entry] & CONFIG_LOCKED)
        return;
    // W without R is reserved.
    unsigned rights = CONFIG_R | CONFIG_X | (config & CONFIG_R ? CONFIG_W : 0);
    pmp->config[entry] = config & (rights | CONFIG_MATCH | CONFIG_LOCKED);
    pmp->enforced |= (config & CONFIG_MATCH) != MATCH_OFF;
}

void cpu_pmp_write_address(struct cpu_pmp *pmp, unsigned entry, uint64_t address)
{
    unsigned above = entry + 1 < CPU_PMP_ENTRIES ? pmp->config[entry + 1] : 0;
    bool bounds_a_lock = above & CONFIG_LOCKED && (above & CONFIG_MATCH) == MATCH_TOP_OF_RANGE;
    if (!(pmp->config[entry] & CONFIG_LOCKED) && !bounds_a_lock)
        pmp->address[entry] = address & ((UINT64_C(1) << ADDRESS_BITS) - 1);
}
