// Mappings, segments, threads and swapping on correct kernels, which must be exercised and pass.
#define COPY_NAME "features"
#include "backends/image/tests/rig.h"

#define EXAMPLE (SOURCE_ROOT "/harness/examples/xv6-style")

enum {
    CASES = 30
};

static struct runner *open_with_all_variants(void)
{
    return rig_open(EXAMPLE, "make qemu VARIANTS='swap demand shm threads'", CHECKS_STEP);
}

START_TEST(every_variant_is_recognised_and_passes)
{
    struct runner *runner = open_with_all_variants();
    const struct kernel_profile *profile = rig_boot(runner);
    assert_mentions(profile->detected,
                    "mprotect, mmap, munmap, shmget, shmat, shmdt, shmctl, clone");
    assert_mentions(profile->detected, "checked against POSIX");
    assert_mentions(profile->detected, "it swaps once");
    const struct run_result *result =
        rig_run(runner,
                TRACE("p0 sbrk 0x80000\np0 store HEAP 0x41 repeat=120 stride=0x1001\np0 fork p1\n"
                      "p1 load HEAP repeat=120 stride=0x1001 => 0x41\n"),
                (struct run_request){0});
    rig_assert_passed(result);
    ck_assert_uint_gt(result->evictions, 50);
    rig_fuzz(runner, CASES, false, NULL);
}
END_TEST

START_TEST(a_copy_that_fails_may_have_met_its_own_bytes_in_a_second_attachment)
{
    rig_pass(open_with_all_variants(),
             TRACE("p0 shmget segment0 1\np0 shmat MAP0 segment0\np0 shmat MAP1 segment0\n"
                   "p0 copyout MAP1 0x2040 0x41 ramp => error\n"));
}
END_TEST

// With this many, a parent is made to sleep on its way to a hart, and comes back with 0.
START_TEST(a_parent_is_not_taken_for_its_new_thread)
{
    rig_pass(rig_open(EXAMPLE, "make qemu VARIANTS=threads", CHECKS_STEP),
             TRACE("p0 fork p1\np0 exit\np1 thread p0\np0 thread p2\np0 fork p3\np0 thread p4\n"
                   "p0 fork p5\np0 thread p6\np1 fork p7\np6 fork p8 concurrent\np2 thread p9\n"));
}
END_TEST

START_TEST(a_thread_may_return_to_user_mode_between_a_store_and_its_fence)
{
    struct runner *runner = rig_open(NULL, NULL, CHECKS_STEP);
    rig_pass(runner, TRACE("p0 thread p1\np1 load DATA hart=1\np0 fork p2\np0 wait DATA\n"));
    rig_pass(runner, TRACE("p0 open file0 r\n"));
    rig_pass(runner, TRACE("option mode sv48\np0 open file0 rw => ok\n")); // after a new boot
}
END_TEST

// Both are as simple as can be, and right for the traces below.
static const char more_calls[] =
    "extern struct proc proc[];\n"
    "static struct proc *with_id(uint64 id)\n{\n    struct proc *found = proc;\n"
    "    while (found->pid != (int)id)\n        found++;\n    return found;\n}\n"
    "uint64 sys_give(void)\n{\n    struct proc *to = with_id(myproc()->trapframe->a0);\n"
    "    uint64 place = PGROUNDUP(to->sz);\n"
    "    uint64 frame = PTE2PA(*walk(myproc()->pagetable, myproc()->trapframe->a1, 0));\n"
    "    mappages(to->pagetable, place, PGSIZE, frame, PTE_R | PTE_W | PTE_U);\n"
    "    kshare((void *)frame);\n    to->sz = place + PGSIZE;\n    return place;\n}\n"
    "uint64 sys_ksm(void)\n{\n    pte_t *first = NULL;\n"
    "    for (struct proc *other = proc; other < proc + NPROC; other++) {\n"
    "        pte_t *entry = other->sz > 0x10000 ? walk(other->pagetable, 0x10000, 0) : NULL;\n"
    "        if (entry && first) {\n"
    "            *first = (*first & ~PTE_W) | PTE_COW;\n"
    "            kfree((void *)PTE2PA(*entry));\n            kshare((void *)PTE2PA(*first));\n"
    "            *entry = *first;\n        }\n        first = entry ? entry : first;\n    }\n"
    "    return 0;\n}\n";

START_TEST(pages_are_lent_and_merged)
{
    copy_make();
    copy_append("kernel/sysproc.c", more_calls);
    copy_append("kernel/syscall.h", "#define SYS_give 40\n#define SYS_ksm 41\n");
    copy_append("kernel/defs.h", "uint64 sys_give(void), sys_ksm(void);\n");
    copy_edit("kernel/syscall.c", "[SYS_fork]",
              "[SYS_give] = sys_give, [SYS_ksm] = sys_ksm, [SYS_fork]");
    copy_append("vmfuzz.ini", "[lend]\ncall = give\narguments = borrower, address\n");
    struct runner *runner = rig_open(COPY_FOLDER, "make qemu CPUS=1", CHECKS_STEP);
    rig_pass(runner, TRACE("p0 fork p1\np0 store DATA 0x01\np0 lend p1 DATA 0x1000 MAP0 => ok\n"
                           "p1 store MAP0+1 0x02\np0 load DATA+1 => 0x02\np0 exit\n"
                           "p1 load MAP0 => 0x01\n"));
    rig_pass(runner, TRACE("p0 fork p1\np0 sbrk 0x10000\np1 sbrk 0x10000\nmerge\n"
                           "p1 store 0x10000 0x01\np0 load 0x10000 => 0\n"));
    // It does not look at the bytes.
    rig_find(runner,
             TRACE("p0 fork p1\np0 sbrk 0x10000\np1 sbrk 0x10000\np0 store 0x10000 0x01\nmerge\n"),
             RULE_WRONG_BYTES, "sys_ksm");
}
END_TEST

TEST_MAIN("features", every_variant_is_recognised_and_passes,
          a_copy_that_fails_may_have_met_its_own_bytes_in_a_second_attachment,
          a_parent_is_not_taken_for_its_new_thread,
          a_thread_may_return_to_user_mode_between_a_store_and_its_fence, pages_are_lent_and_merged)
