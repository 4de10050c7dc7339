// Correct kernels of other shapes than the example's, which must be learned and not blamed.
#define COPY_NAME "shapes"
#include "backends/image/tests/rig.h"

enum {
    CASES = 25,
    SWITCH_POINTS = 80,
};

static struct runner *open_copy(void)
{
    return rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
}

static void assert_clean(struct runner *runner)
{
    rig_pass(runner, EVERY_STEP);
    rig_fuzz(runner, CASES, false, NULL);
}

START_TEST(a_scheduler_that_never_preempts_and_spins_when_idle)
{
    copy_make();
    copy_edit("kernel/interrupt.c", "if (myproc())\n        yield();", "");
    copy_edit("kernel/proc.c", "process < proc + NPROC; process++)\n            busy |=",
              "process < proc + NPROC && !busy; process++)\n            busy |=");
    copy_edit("kernel/proc.c", "asm volatile(\"wfi\");",
              "acquire(&family_lock), release(&family_lock);");
    assert_clean(open_copy());
}
END_TEST

// An orphan ends, and init is changed so that vmfuzz then waits in vain.
static void assert_no_verdict(const char *instead_of_waiting, const char *reason)
{
    copy_edit("user/init.c", "ended = wait(NULL);", instead_of_waiting);
    const struct run_result *result = rig_run(
        open_copy(), TRACE("p0 fork p1\np1 fork p2\np1 exit\np2 exit\np0 sbrk 1 repeat=3\n"),
        (struct run_request){0});
    ck_assert_msg(result->verdict == VERDICT_ABANDONED, "verdict %d %s", result->verdict,
                  result->finding.title);
    assert_mentions(text_string(&result->error), reason);
}

START_TEST(a_scheduler_that_waits_only_while_there_are_few_processes)
{
    copy_make();
    copy_edit("kernel/proc.c", "if (!busy)\n", "if (!busy && proc[3].state == UNUSED)\n");
    assert_no_verdict("pause(1000000);", "nothing reaps");
}
END_TEST

// Only hart 0 ever runs a process, and a call may take turns with the others for a long time.
START_TEST(schedulers_that_go_round_for_nothing_are_no_endless_loop)
{
    copy_make();
    copy_edit("kernel/proc.c", "if (!busy)\n", "if (!busy && proc[3].state == UNUSED)\n");
    copy_edit("kernel/proc.c", "busy |= give_turn", "busy |= !cpuid() && give_turn");
    copy_edit("kernel/sysproc.c", "uint64 sys_fork(void)\n{",
              "uint64 sys_fork(void)\n{\n"
              "    for (int i = 0; i < 60 && myproc()->sz % PGSIZE; i++)\n        yield();");
    rig_assert_passed(rig_run(open_copy(), TRACE("p0 sbrk 1\np0 fork p1 => ok\n"),
                              (struct run_request){.patience = 0.02}));
}
END_TEST

START_TEST(a_kernel_that_is_slow_with_each_page_is_in_no_endless_loop)
{
    struct run_request request = {.patience = 0.02};
    copy_make();
    copy_edit(
        "kernel/kalloc.c", "    int hart = this_hart();\n    struct link *frame",
        "    for (volatile int i = 0; myproc() && myproc()->sz % PGSIZE == 1 && i < 5000; i++);\n"
        "    int hart = this_hart();\n    struct link *frame");
    copy_edit("kernel/sysproc.c", "uint64 sys_fork(void)\n{",
              "uint64 sys_fork(void)\n{\n    while (myproc()->sz % PGSIZE == 2)\n        "
              "kfree(kalloc());");
    struct runner *runner = open_copy();
    rig_assert_passed(rig_run(runner, TRACE("p0 sbrk 1\np0 sbrk 2M => ok\n"), request));
    const struct run_result *result = rig_run(runner, TRACE("p0 sbrk 2\np0 fork p1\n"), request);
    ck_assert(result->verdict == VERDICT_FINDING && result->finding.rule == RULE_ENDLESS_LOOP);
}
END_TEST

// As a kernel does that ends the process, and then frees its space page by page.
START_TEST(a_copy_that_fails_may_go_through_a_large_space)
{
    copy_make();
    copy_edit("kernel/copy.c", "if (!place)\n            return -1;",
              "for (volatile uint64 i = 0; !place && i < myproc()->sz / 64; i++);\n"
              "        if (!place)\n            return -1;");
    rig_assert_passed(rig_run(open_copy(),
                              TRACE("p0 sbrk 1G lazy\np0 copyout HEAP 1 0x41 fail=1 => error\n"),
                              (struct run_request){.patience = 0.02}));
}
END_TEST

// Its init is never preempted, so it keeps a hart to itself.
START_TEST(programs_that_never_rest_are_no_endless_loop)
{
    copy_make();
    copy_edit("kernel/interrupt.c", "if (myproc())\n", "if (myproc() && myproc()->pid != 1)\n");
    assert_no_verdict("for (wait(NULL);;) close(99);", "never come to rest");
}
END_TEST

START_TEST(a_scheduler_that_is_slow_to_choose)
{
    copy_make();
    copy_edit(
        "kernel/proc.c", "        int busy = 0;\n",
        "        int busy = 0;\n        for (volatile int i = 0; i < 7000; i++)\n            ;\n");
    rig_pass(open_copy(), EVERY_STEP);
}
END_TEST

START_TEST(a_kernel_that_sets_no_timer)
{
    copy_make();
    copy_edit("kernel/interrupt.c", "csr_read(time) + TICK", "-1UL");
    assert_clean(open_copy());
}
END_TEST

// Each process has a kernel table of its own, with its stack at the same address as all others.
START_TEST(kernel_stacks_that_share_one_address)
{
    copy_make();
    copy_append("kernel/defs.h", "#define OWN_STACK (100L << 30)\nextern uint64 own_satp[];\n");
    copy_edit("kernel/vm.c", "void kvminit(void)", "uint64 own_satp[NPROC];\nvoid kvminit(void)");
    copy_edit("kernel/vm.c", "    if (SHARED_TABLES)\n        kvmmap(",
              "    for (int slot = 0; slot < NPROC; slot++) {\n"
              "        pagetable_t own = memmove(kalloc(), kernel_table, PGSIZE);\n"
              "        mappages(own, OWN_STACK, PGSIZE, (uint64)kalloc(), PTE_R | PTE_W);\n"
              "        own_satp[slot] = MAKE_SATP(own);\n    }\n"
              "    if (SHARED_TABLES)\n        kvmmap(");
    copy_edit("kernel/proc.c", "KSTACK(process - proc)", "OWN_STACK");
    copy_edit("kernel/proc.c", "swtch(&cpu->context, &process->context);",
              "csr_write(satp, own_satp[process - proc]);\n        asm volatile(\"sfence.vma\");\n"
              "        swtch(&cpu->context, &process->context);\n        kvminithart();");
    struct runner *runner = open_copy();
    rig_pass(runner, EVERY_STEP);
    for (unsigned point = 1; point <= SWITCH_POINTS; point++) {
        char *trace = text_format(
            "vmfuzz-trace 1\np0 fork p1\np0 fork p2 switch=%u\np1 fork p3 concurrent\n", point);
        rig_pass(runner, trace);
        free(trace);
    }
}
END_TEST

// Small objects come from the same function as frames, four to a frame.
START_TEST(one_heap_for_frames_and_small_objects)
{
    copy_make();
    copy_edit("kernel/kalloc.c", "void *kalloc(void)\n{",
              "static struct link *quarters;\n"
              "void *kalloc(void) { return heap_take(PGSIZE); }\n"
              "static inline __attribute__((always_inline)) void *take_frame(void)\n{");
    copy_append("kernel/kalloc.c",
                "__attribute__((noinline)) void *heap_take(uint64 size)\n{\n"
                "    char *frame = size == PGSIZE || !quarters ? take_frame() : 0;\n"
                "    if (size == PGSIZE)\n        return frame;\n"
                "    for (int i = 0; frame && i < 4; i++) {\n"
                "        ((struct link *)(frame + 1024 * i))->next = quarters;\n"
                "        quarters = (struct link *)(frame + 1024 * i);\n    }\n"
                "    struct link *object = quarters;\n"
                "    quarters = object ? object->next : 0;\n    return object;\n}\n");
    copy_append("kernel/defs.h", "void *heap_take(uint64 size);\n");
    copy_edit("kernel/sysproc.c", "uint64 sys_fork(void)\n{",
              "uint64 sys_fork(void)\n{\n"
              "    char *note = myproc()->sz == 0x4123 ? heap_take(100) : 0;\n"
              "    if (note)\n        memset(note, 1, 100);");
    struct runner *runner = open_copy();
    assert_mentions(rig_boot(runner)->detected, "heap_take");
    rig_pass(runner, TRACE("p0 sbrk 0x123\np0 fork p1 repeat=6 => ok\np1 exit\ndrain\n"));
    assert_clean(runner);
}
END_TEST

START_TEST(a_loader_that_shifts_each_program_and_varies_its_stack)
{
    copy_make();
    copy_edit("kernel/exec.c", "    struct elfhdr header;",
              "    static uint loads;\n    uint64 shift = loads++ % 3 * PGSIZE;\n    struct elfhdr "
              "header;");
    copy_edit(
        "kernel/exec.c", "!load_segment(image, &segment)",
        "(segment.vaddr >= MAXVA || (segment.vaddr += shift, !load_segment(image, &segment)))");
    copy_edit("kernel/exec.c", "header.entry;", "header.entry + shift;");
    copy_edit("kernel/exec.c", "guard + 2 * PGSIZE",
              "guard + (2 + image->entry / PGSIZE % 2) * PGSIZE");
    assert_clean(open_copy());
}
END_TEST

START_TEST(an_allocator_that_evicts_and_a_disk_that_sleeps)
{
    copy_make();
    struct runner *runner = rig_open(COPY_FOLDER, "make qemu VARIANTS=swap", CHECKS_STEP);
    rig_pass(runner, TRACE("p0 sbrk 0x30000 => ok\np0 copyout HEAP 0x8000 0x01 ramp => ok\n"
                           "p0 store HEAP+0x20000 0x02\np0 fork p1\np1 load HEAP+1 => 0x02\n"
                           "p0 load HEAP+0x20000 => 0x02\ndrain\n"));
    assert_clean(runner);
}
END_TEST

// Its fork cannot fail to get a frame, as it has counted them first.
START_TEST(a_shortage_that_cannot_happen_is_not_confirmed)
{
    static const char *const trace = TRACE("p0 sbrk 0x123\np0 fork p1 fail=1\n");
    copy_make();
    copy_append("kernel/kalloc.c",
                "int has_frame(void)\n{\n    for (int i = 0; i < NCPU; i++)\n"
                "        if (pools[i].first)\n            return 1;\n    return 0;\n}\n");
    copy_edit("kernel/sysproc.c", "uint64 sys_fork(void)\n{",
              "int has_frame(void);\nuint64 sys_fork(void)\n{\n"
              "    if (myproc()->sz % PGSIZE == 0x123 && !has_frame())\n        return -1;\n"
              "    if (myproc()->sz % PGSIZE)\n        kfree(memset(kalloc(), 0, PGSIZE));");
    struct runner *runner = open_copy();
    struct run_request real = {.real_shortage = true};
    rig_find(runner, trace, RULE_WILD_ACCESS, "sys_fork");
    rig_assert_passed(rig_run(runner, trace, real));
    ck_assert_int_eq(rig_run(runner, TRACE("p0 sbrk 0x124\np0 fork p1 fail=1\n"), real)->verdict,
                     VERDICT_FINDING);
}
END_TEST

START_TEST(a_strict_machine_wants_a_fence_before_paging)
{
    struct run_request strict = {.options.strict = 1};
    copy_make();
    copy_edit("kernel/vm.c", "volatile(\"sfence.vma\\n\"", "volatile(");
    struct runner *runner = open_copy();
    rig_pass(runner, TRACE("p0 load DATA\n"));
    assert_mentions(rig_run(runner, TRACE(""), strict)->finding.title,
                    "turned paging on with no fence");
}
END_TEST

static void assert_does_not_boot(const char *statement, const char *words)
{
    struct text error = {0};
    copy_make();
    copy_edit("kernel/main.c", "userinit();", statement);
    struct runner *runner = open_copy();
    ck_assert(!run_boot(runner, &(struct machine_options){0}, &error));
    assert_mentions(text_string(&error), words);
    run_close(runner);
}

START_TEST(a_trampoline_that_traps_to_itself_is_stopped_at_its_first_fault)
{
    copy_make();
    copy_edit("kernel/proc.c", "trapframe, PTE_R | PTE_W)", "trapframe, PTE_R | PTE_W | PTE_U)");
    const struct run_result *result = rig_run(open_copy(), TRACE(""), (struct run_request){0});
    ck_assert(result->verdict == VERDICT_FINDING);
    assert_mentions(result->finding.title, "userret wrote to address 0x3fffffe0");
    assert_mentions(result->finding.detail, "rw-u");
}
END_TEST

START_TEST(a_boot_that_fails_names_its_cause)
{
    assert_does_not_boot("*(volatile int *)0x20000000 = 1;", "flash memory at 0x20000000");
    assert_does_not_boot("panic(\"no init\");", "\"no init\"\n  in main  kernel/main.c:11");
    assert_does_not_boot("", "never starts a process; the last that it printed is \"xv6-style");
}
END_TEST

TEST_MAIN("image-shapes", a_scheduler_that_never_preempts_and_spins_when_idle,
          a_kernel_that_sets_no_timer, kernel_stacks_that_share_one_address,
          one_heap_for_frames_and_small_objects,
          a_loader_that_shifts_each_program_and_varies_its_stack,
          an_allocator_that_evicts_and_a_disk_that_sleeps,
          a_scheduler_that_waits_only_while_there_are_few_processes,
          a_kernel_that_is_slow_with_each_page_is_in_no_endless_loop,
          a_copy_that_fails_may_go_through_a_large_space,
          schedulers_that_go_round_for_nothing_are_no_endless_loop,
          programs_that_never_rest_are_no_endless_loop, a_scheduler_that_is_slow_to_choose,
          a_trampoline_that_traps_to_itself_is_stopped_at_its_first_fault,
          a_strict_machine_wants_a_fence_before_paging,
          a_shortage_that_cannot_happen_is_not_confirmed, a_boot_that_fails_names_its_cause)
