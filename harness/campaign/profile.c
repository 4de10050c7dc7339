#include "campaign/profile.h"

#include "base/file.h"

#include <string.h>

// Clang ships the description of its raw format, which changes between releases, as macros.
#include <profile/InstrProfData.inc>

typedef void *IntPtrT;

enum {
#define VALUE_PROF_KIND(name, value, description) name = (value),
#include <profile/InstrProfData.inc> // NOLINT(readability-duplicate-include)
};

struct __attribute__((aligned(INSTR_PROF_DATA_ALIGNMENT))) function_record {
#define INSTR_PROF_DATA(type, llvm_type, name, initialiser) type name;
#include <profile/InstrProfData.inc> // NOLINT(readability-duplicate-include)
};

#if INSTR_PROF_RAW_VERSION < 9 // these two were then renamed
#define DataSize NumData
#define CountersSize NumCounters
#endif

struct raw_header {
#define INSTR_PROF_RAW_HEADER(type, name, initialiser) type name;
#include <profile/InstrProfData.inc> // NOLINT(readability-duplicate-include)
};

bool profile_open(struct profile *profile, const char *library, struct text *error)
{
    *profile = (struct profile){0};
    if (!section_find(library, "__llvm_prf_data", &profile->functions, error) ||
        !section_find(library, "__llvm_prf_cnts", &profile->counters, error) ||
        !section_find(library, "__llvm_prf_names", &profile->names, error))
        return false;
    profile->sums = memory_zeroed(profile->counters.size, 1);
    return true;
}

void profile_collect(struct profile *profile)
{
    const uint64_t *counts = profile->counters.bytes;
    for (size_t i = 0; i < profile->counters.size / sizeof *counts; i++)
        profile->sums[i] += counts[i];
    memset(profile->counters.bytes, 0, profile->counters.size);
}

bool profile_write(const struct profile *profile, const char *path, struct text *error)
{
    struct raw_header header = {.Magic = INSTR_PROF_RAW_MAGIC_64,
                                .Version = INSTR_PROF_RAW_VERSION,
                                .NumData = profile->functions.size / sizeof(struct function_record),
                                .NumCounters = profile->counters.size / sizeof *profile->sums,
                                .NamesSize = profile->names.size,
                                .CountersDelta = (uintptr_t)profile->counters.bytes -
                                                 (uintptr_t)profile->functions.bytes,
                                .NamesDelta = (uintptr_t)profile->names.bytes,
                                .ValueKindLast = IPVK_Last};
    struct text file = {0};
    text_append(&file, &header, sizeof header);
    text_append(&file, profile->functions.bytes, profile->functions.size);
    text_append(&file, profile->sums, profile->counters.size);
    text_append(&file, profile->names.bytes, profile->names.size);
    text_append(&file, &(uint64_t){0}, -file.length % sizeof(uint64_t));
    bool written = file_write(path, file.bytes, file.length, error);
    text_free(&file);
    return written;
}

void profile_close(struct profile *profile)
{
    free(profile->sums);
}
