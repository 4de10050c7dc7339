#pragma once

typedef unsigned int uint;
typedef unsigned long uint64;
typedef uint64 pte_t;
typedef pte_t *pagetable_t;

#define NULL ((void *)0)
