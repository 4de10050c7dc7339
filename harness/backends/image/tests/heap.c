// A kernel with a heap of small objects. Each process has a name there, and the size of the process
// chooses a mistake.
#define COPY_NAME "heap"
#include "backends/image/tests/rig.h"

static const char heap[] = "#include \"defs.h\"\n"
                           "static union block { union block *next; char bytes[64]; } *spare;\n"
                           "static struct spinlock lock;\n"
                           "void kmfree(void *object)\n{\n"
                           "    acquire(&lock);\n"
                           "    ((union block *)object)->next = spare;\n"
                           "    spare = object;\n"
                           "    release(&lock);\n}\n"
                           "void *kmalloc(uint64 size)\n{\n"
                           "    union block *fresh = spare ? 0 : kalloc();\n"
                           "    for (int i = 0; fresh && i < 64; i++)\n"
                           "        kmfree(fresh + i);\n"
                           "    acquire(&lock);\n"
                           "    union block *block = spare;\n"
                           "    spare = block ? block->next : 0;\n"
                           "    release(&lock);\n"
                           "    return block;\n}\n"
                           "void *kzalloc(uint64 size)\n{\n"
                           "    void *block = kmalloc(size);\n"
                           "    return block ? memset(block, 0, size) : 0;\n}\n";

START_TEST(each_misuse_of_an_object_is_found_and_right_use_is_not)
{
    copy_make();
    copy_edit("kernel/heap.c", NULL, heap);
    copy_edit("Makefile", "main.o kalloc.o", "main.o heap.o kalloc.o");
    copy_append("kernel/defs.h", "void *kzalloc(uint64 size);\nvoid kmfree(void *object);\n");
    copy_edit("kernel/proc.h", "    int killed;", "    int killed;\n    volatile char *name;");
    copy_edit("kernel/proc.c", "    return start_child(parent, child, parent->trapframe->sp);",
              "    if ((child->name = kzalloc(20)))\n"
              "        child->name[child->sz == 0x4101 ? 20 : 19] = 1;\n"
              "    return start_child(parent, child, parent->trapframe->sp);");
    copy_edit("kernel/proc.c", "static void freeproc(struct proc *process)\n{",
              "static void freeproc(struct proc *process)\n{\n"
              "    if (process->name && process->sz != 0x4102)\n"
              "        kmfree((char *)process->name);\n"
              "    if (process->sz == 0x4103)\n        kmfree((char *)process->name);\n"
              "    if (process->sz == 0x4104)\n        process->status = process->name[12];\n"
              "    process->name = 0;");
    struct runner *runner = rig_open(COPY_FOLDER, NULL, CHECKS_STEP);
    assert_mentions(rig_boot(runner)->detected, "small objects from kmalloc");
#define LIFE(growth) "p0 sbrk " #growth "\np0 fork p1 repeat=3\np1 exit\n"
    rig_find(runner, TRACE(LIFE(0x101)), RULE_HEAP_OVERRUN, "kfork");
    rig_find(runner, TRACE(LIFE(0x102)), RULE_HEAP_LEAK, "kfork");
    rig_find(runner, TRACE(LIFE(0x103)), RULE_HEAP_FREED_TWICE, "freeproc");
    rig_find(runner, TRACE(LIFE(0x104)), RULE_HEAP_USE_AFTER_FREE, "freeproc");
    rig_pass(runner, TRACE(LIFE(0x105) "p0 fork p1\np2 exit\np1 exit\np3 exit\n"));
    rig_pass(runner, EVERY_STEP);
    rig_fuzz(runner, 25, false, NULL);
}
END_TEST

TEST_MAIN("image-heap", each_misuse_of_an_object_is_found_and_right_use_is_not)
