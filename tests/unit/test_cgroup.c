/* The memory limit of nested control groups, in a copy of what Linux shows. */
#include "base/cgroup.h"
#include "fixtures.h"

#include <ftw.h>
#include <sys/stat.h>
#include <unistd.h>

static void Write(const char *path, const char *text) {
  char folder[256];
  for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
    (void)snprintf(folder, sizeof folder, "%.*s", (int)(slash - path), path);
    (void)mkdir(folder, 0700);
  }
  FILE *file = fopen(path, "w");
  assert_non_null(file);
  assert_true(fputs(text, file) >= 0);
  OK(fclose(file));
}

static void TheLeastLimitAboveTheProcessCounts(void **state) {
  Write("proc/cgroup", "0::/slurm/job_7/step_0/task_1\n");
  Write("proc/mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
                          "30 22 0:26 / two rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n");
  Write("two/slurm/job_7/step_0/task_1/memory.max", "max\n");
  Write("two/slurm/job_8/memory.max", "1000\n");
  assert_true(CgroupMemoryLimit("proc") == INFINITY);
  Write("two/slurm/job_7/step_0/memory.max", "5000\n");
  NEAR(CgroupMemoryLimit("proc"), 5000, 0);
  Write("two/slurm/job_7/memory.max", "4000\n");
  NEAR(CgroupMemoryLimit("proc"), 4000, 0);
  Write("two/memory.max", "3000\n");
  NEAR(CgroupMemoryLimit("proc"), 3000, 0);
}

static void AContainerSeesItsOwnPartOfVersion1(void **state) {
  Write("proc/cgroup", "5:cpu:/other\n4:hugetlb,memory:/docker/a/job\n0::/\n");
  Write("proc/mountinfo", "37 36 0:33 / cpu rw - cgroup cgroup rw,cpu\n"
                          "40 36 0:36 /docker/a one rw - cgroup cgroup rw,hugetlb,memory\n");
  Write("cpu/memory.limit_in_bytes", "1000\n");
  Write("one/memory.limit_in_bytes", "7000\n");
  NEAR(CgroupMemoryLimit("proc"), 7000, 0);
  Write("one/job/memory.limit_in_bytes", "6000\n");
  NEAR(CgroupMemoryLimit("proc"), 6000, 0);
}

static void WithoutGroupsThereIsNoLimit(void **state) {
  assert_true(CgroupMemoryLimit("absent") == INFINITY);
}

static int Remove(const char *path, const struct stat *status, int kind, struct FTW *place) {
  return remove(path);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(TheLeastLimitAboveTheProcessCounts),
                                     cmocka_unit_test(AContainerSeesItsOwnPartOfVersion1),
                                     cmocka_unit_test(WithoutGroupsThereIsNoLimit)};
  char folder[] = "cgroup-XXXXXX";
  if (!mkdtemp(folder) || chdir(folder)) return 1;
  const int failed = cmocka_run_group_tests(tests, NULL, NULL);
  return chdir("..") || nftw(folder, Remove, 8, FTW_DEPTH | FTW_PHYS) || failed;
}
