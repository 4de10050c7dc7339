// A kernel with a heap of small objects. Its seeded bugs are in ci/faults/xv6-image.
#define COPY_NAME "heap"
#include "backends/image/tests/rig.h"

// The kernel gets its names through a function that vmfuzz does not know, which reads its blocks.
START_TEST(right_use_of_objects_is_no_finding)
{
    copy_make();
    copy_append("kernel/heap.c", "void *take_any(void)\n{\n"
                                 "    union block *block = spare;\n"
                                 "    spare = block ? block->next : NULL;\n"
                                 "    return block;\n}\n");
    copy_edit("kernel/name.c", "kmalloc(size);",
              "myproc()->sz == 0x4123 ? take_any() : kmalloc(size);");
    copy_append("kernel/defs.h", "void *take_any(void);\n");
    struct runner *runner = rig_open(COPY_FOLDER, "make qemu VARIANTS=heap", CHECKS_STEP);
    assert_mentions(rig_boot(runner)->detected, "small objects from kmalloc");
    rig_pass(runner,
             TRACE("p0 fork p1\np1 exit\np0 sbrk 0x123\np0 fork p1\np1 fork p2\np1 exit\n"));
    rig_pass(runner, EVERY_STEP);
    rig_fuzz(runner, 25, false, NULL);
}
END_TEST

TEST_MAIN("image-heap", right_use_of_objects_is_no_finding)
