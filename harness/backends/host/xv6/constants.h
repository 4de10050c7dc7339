// The tree's macros, as constants.c finds them. That file can include no standard header: the
// tree's own use of one leaves its guard defined and its declarations unread.
#pragma once

extern const struct xv6_constants {
    unsigned long ram_start, text_end, image_end, ram_end;
    unsigned long maxva, trampoline, trapframe, interrupt_controller;
    unsigned argument_limit, path_limit;
    unsigned fork, exit, wait, exec, sbrk, read, write, open;
    unsigned eager, lazy; // sbrk's second argument; both 0 if it has none
} xv6_constants;
