#include "targets/target.h"

#include "base/file.h"

char *target_build(const char *folder, enum variant variant, struct text *error)
{
    static const char *const names[VARIANT_COUNT] = {"core-plain.so", "core-checked.so",
                                                     "core-fuzz.so", "core-cover.so"};
    if (!folder)
        return resource_path(names[variant]);
    text_fail(error, "%s is not a kernel that vmfuzz can build", folder);
    return NULL;
}
