/* The memory limit that a container or a batch system sets through Linux's control groups. */
#pragma once

/* In bytes, or infinity: the least limit of this process's group and of the groups above it.
 * `proc` is the folder /proc/self. */
double CgroupMemoryLimit(const char *proc);
