// Correct kernels that do things otherwise than the adapter expects. Each must run clean, and what
// the host cannot check in it must be named.
#define COPY_NAME "fitness"
#include "backends/host/xv6/tests/play.h"

// Puts a statement in front of a function's body. `head` is its first line.
static void begin_with(const char *file, const char *head, const char *statement)
{
    char *old = text_format("%s\n{", head), *new = text_format("%s\n{\n%s", head, statement);
    copy_edit(file, old, new);
    free(old);
    free(new);
}

static void expect_left_out(const struct kernel_profile *profile, enum operation operation,
                            const char *line)
{
    ck_assert(!(profile->process_operations & OPERATION_BIT(operation)));
    assert_mentions(profile->unchecked, line);
    ck_assert_ptr_nonnull(profile->unfit);
}

START_TEST(headers_may_use_the_compilers_own_and_define_weak_functions)
{
    copy_make();
    copy_edit("kernel/types.h", "#define NULL ((void *)0)",
              "#include <stddef.h>\n#include <stdint.h>\n"
              "__attribute__((weak)) int knob(void) { return 7; }\n"
              "__attribute__((weak)) void hook(void);\n");
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)",
               "if (hook || knob() != 7) panic(\"weak\");");
    const struct kernel_profile *profile = boot_copy(usual);
    ck_assert_pstr_eq(profile->unfit, NULL);
    expect_clean(profile);
}

START_TEST(a_device_may_take_the_file_first)
{
    copy_make();
    copy_edit("kernel/sysfile.c", "(writes ? device->write : device->read)(",
              "((int (*)(struct file *, int, uint64, int))(writes ? device->write : "
              "device->read))(file, ");
    const struct kernel_profile *profile = boot_copy(usual);
    ck_assert_pstr_eq(profile->unfit, NULL);
    expect_clean(profile);
}

START_TEST(operations_that_fail_their_trial_are_left_out_and_named)
{
    copy_make();
    begin_with("kernel/sysfile.c", "uint64 sys_read(void)", "return myproc()->trapframe->a2;");
    begin_with("kernel/sysfile.c", "uint64 sys_write(void)", "myproc()->trapframe->a2 /= 2;");
    begin_with("kernel/sysfile.c", "uint64 sys_open(void)", "return -1;");
    begin_with("kernel/sysproc.c", "uint64 sys_wait(void)", "myproc()->trapframe->a0 = 0;");
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)",
               "myproc()->trapframe->a0 = PGROUNDUP(myproc()->trapframe->a0);");
    const struct kernel_profile *profile = boot_copy(usual);
    expect_left_out(profile, OP_SBRK, "sbrk: it moves the break by whole pages");
    expect_left_out(profile, OP_COPYOUT, "copyout, by read: the system call does not reach");
    expect_left_out(profile, OP_COPYIN, "copyin, by write: a device is not given");
    expect_left_out(profile, OP_COPYINSTR, "copyinstr, by open: open does not take");
    expect_left_out(profile, OP_WAIT, "wait: it does not return");
    expect_pass("p0 fork p1 => ok\np1 exec default => ok\np1 exit => ok\n");
    expect_no_false_alarm(profile);
}

START_TEST(a_crash_in_a_trial_is_still_a_finding_and_leaves_no_mark)
{
    copy_make();
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)", "kalloc(); panic(\"no heap\");");
    ck_assert_pstr_eq(boot_copy(usual)->unfit, NULL);
    expect_pass("p0 fork p1\np1 exit\ndrain\n");
    expect_finding("p0 sbrk 1\n", RULE_PANIC, "sys_sbrk");
}

// `eviction` is what kalloc does when it has no frame.
static void expect_never_emptied(const char *eviction, const char *reason)
{
    char *ending = text_format("if (!frame) { %s }\n    if (frame)\n        kshare(", eviction);
    copy_edit("kernel/kalloc.c", "if (frame)\n        kshare(", ending);
    free(ending);
    const struct kernel_profile *profile = boot_copy(usual);
    assert_mentions(profile->unfit, reason);
    expect_pass("p0 fork p1\np0 sbrk 64M => error\ndrain\np1 load DATA => 0x22\n");
    expect_clean(profile);
}

START_TEST(an_allocator_that_evicts_is_never_emptied)
{
    copy_make();
    copy_append("kernel/fs.c", "void put_away(void) {}\n");
    expect_never_emptied("void put_away(void); put_away();", "calls put_away");
    copy_edit("kernel/vm.c", "        kfree(frame);\n        frame = copy;", "frame = copy;");
    open_copy();
    expect_finding("p0 fork p1\np1 store DATA 1\np0 exit\n", RULE_LEAK, "unshare");

    copy_make();
    expect_never_emptied("pte_t *entry = walk(myproc()->pagetable, 0, 0);"
                         "frame = (void *)PTE2PA(*entry); *entry = 0;",
                         "takes a page away");
}

START_TEST(small_objects_are_not_taken_for_frames)
{
    copy_make();
    copy_append(
        "kernel/kalloc.c",
        "static struct link *nodes;\n"
        "void free_node(void *node) { ((struct link *)node)->next = nodes; nodes = node; }\n"
        "void add_nodes(void) {\n"
        "    char *page = kalloc();\n"
        "    for (int i = 64; i-- > 0;) free_node(page + 64 * i);\n"
        "}\n"
        "void *alloc_node(void) { void *node = nodes; nodes = nodes->next; return node; }\n");
    copy_edit("kernel/main.c", "kinit();",
              "kinit(); void add_nodes(void), *alloc_node(void), free_node(void *);"
              "add_nodes(); free_node(alloc_node());");
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)",
               "void *alloc_node(void), free_node(void *); static struct spinlock lock;"
               "acquire(&lock); free_node(alloc_node()); release(&lock);");
    const struct kernel_profile *profile = boot_copy(usual);
    assert_mentions(profile->unchecked, "alloc_node: its objects are not whole frames");
    ck_assert_pstr_eq(profile->unfit, NULL);
    expect_clean(profile);
}

START_TEST(a_second_way_to_take_frames_can_be_made_to_fail)
{
    copy_make();
    copy_append("kernel/kalloc.c", "void *alloc_plain(void) {\n"
                                   "    void *frame = pop(pools);\n"
                                   "    if (frame) kshare(frame);\n"
                                   "    return frame;\n"
                                   "}\n");
    copy_edit("kernel/vm.c", "void *frame = kalloc();",
              "void *alloc_plain(void), *frame = alloc_plain();");
    boot_copy(usual);
    expect_pass("p0 sbrk 1 fail=1 => error\np0 sbrk 1 => ok\np0 exit\ndrain\n");
}

START_TEST(a_kernel_may_look_further_when_an_allocation_fails)
{
    copy_make();
    copy_append("kernel/kalloc.c", "void *first_free(void) { return pools[0].first; }\n");
    copy_edit("kernel/vm.c", "void *frame = kalloc();",
              "void *first_free(void), *frame = kalloc();"
              "if (!frame && first_free() && *(void **)first_free()) panic(\"not empty\");");
    boot_copy(usual);
    ck_assert_int_eq(play("p0 sbrk 1 fail=1\n"), VERDICT_ABANDONED);
    assert_mentions(text_string(&result.error), "looks for a free frame by itself");
}

START_TEST(the_trampoline_fences_for_a_kernel_that_runs_on_user_entries)
{
    copy_make();
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)",
               "csr_write(satp, MAKE_SATP(myproc()->pagetable)); asm(\"sfence.vma\");");
    boot_copy(usual);
    expect_pass("p0 sbrk 1\np0 load HEAP => 0\n");
}

START_TEST(a_boot_that_does_without_something_is_not_blamed)
{
    copy_make();
    copy_append("kernel/fs.c", "int has_swap(void) { return 1; }\n");
    copy_edit("kernel/main.c", "kinit();", "kinit(); int has_swap(void); int found = has_swap();");
    const struct kernel_profile *profile = boot_copy(usual);
    assert_mentions(profile->unfit, "calls has_swap");
    copy_edit("kernel/main.c", "has_swap();", "has_swap(); if (!found) panic(\"no swap\");");
    open_copy();
    ck_assert_int_eq(play("p0 sbrk 1\n"), VERDICT_ERROR);
    assert_mentions(text_string(&result.error), "has_swap, which vmfuzz does not provide; after");
}

START_TEST(a_rule_broken_in_such_a_boot_is_no_finding_either)
{
    copy_make();
    copy_append("kernel/fs.c", "int text_is_safe(void) { return 1; }\n");
    copy_edit("kernel/vm.c", "(uint64)trampoline, PTE_X);",
              "(uint64)trampoline, text_is_safe() ? PTE_X : PTE_X | PTE_W);");
    open_copy();
    ck_assert_int_eq(play("p0 sbrk 1\n"), VERDICT_ERROR);
    assert_mentions(text_string(&result.error), "the boot cannot be judged");
}

START_TEST(exec_may_shift_a_program)
{
    copy_make();
    copy_edit("kernel/exec.c", "header.entry;", "header.entry + 3 * PGSIZE;");
    copy_edit("kernel/exec.c", "segment.type == ELF_LOAD &&",
              "segment.type == ELF_LOAD && (segment.vaddr += 3 * PGSIZE, 1) &&");
    boot_copy(usual);
    expect_pass("p0 exec default a*4064 => ok\np0 load STACK => ok\n"
                "p0 exec elf,load=-0x1000:0:1:x => ok\n");
}

START_TEST(swapping_past_a_limit_makes_the_host_unfit)
{
    copy_make();
    copy_append("kernel/fs.c", "void put_away(void) {}\n");
    begin_with("kernel/sysproc.c", "uint64 sys_sbrk(void)",
               "void put_away(void); if ((int)myproc()->trapframe->a0 > 50 * 4096) put_away();");
    assert_mentions(boot_copy(usual)->unfit, "large processes: the kernel calls put_away");
    expect_pass("p0 sbrk 0x1000 => ok\n");
    ck_assert_int_eq(play("p0 sbrk 1M\n"), VERDICT_ABANDONED);
}

START_TEST(a_table_is_not_asked_what_no_caller_asks)
{
    copy_make();
    begin_with("kernel/vm.c", "void uvmfree(pagetable_t table, uint64 size)",
               "if (!size) panic(\"nothing to free\");");
    copy_edit("kernel/proc.c", "uvmfree(table, size);", "uvmfree(table, size ? size : 1);");
    begin_with("kernel/vm.c",
               "uint64 uvmdealloc(pagetable_t table, uint64 old_size, uint64 new_size)",
               "if (new_size == PGSIZE) myproc()->status++;");
    const struct kernel_profile *profile = boot_copy(usual);
    assert_mentions(profile->unchecked, "uvmdealloc on a table: the kernel takes the table for");
    ck_assert(profile->table_operations & OPERATION_BIT(OP_UVMFREE));
    ck_assert_int_eq(play("t0 uvmcreate\nt0 uvmfree\n"), VERDICT_PASSED);
    ck_assert_uint_eq(result.unsupported, 1);
    expect_pass("t1 uvmalloc 0 1 rw\nt1 uvmfree => ok\n");
    expect_clean(profile);
}

TEST_MAIN("xv6-fitness", headers_may_use_the_compilers_own_and_define_weak_functions,
          a_device_may_take_the_file_first, operations_that_fail_their_trial_are_left_out_and_named,
          a_crash_in_a_trial_is_still_a_finding_and_leaves_no_mark,
          an_allocator_that_evicts_is_never_emptied, small_objects_are_not_taken_for_frames,
          a_second_way_to_take_frames_can_be_made_to_fail,
          a_kernel_may_look_further_when_an_allocation_fails,
          the_trampoline_fences_for_a_kernel_that_runs_on_user_entries,
          a_boot_that_does_without_something_is_not_blamed,
          a_rule_broken_in_such_a_boot_is_no_finding_either, exec_may_shift_a_program,
          swapping_past_a_limit_makes_the_host_unfit, a_table_is_not_asked_what_no_caller_asks)
