#include "metric/ranked.h"

static bool Precedes(Ranked a, Ranked b) {
  return a.score > b.score || (a.score == b.score && a.index < b.index);
}

int ByFallingScore(const void *a, const void *b) {
  const Ranked *first = a;
  const Ranked *second = b;
  return Precedes(*second, *first) - Precedes(*first, *second);
}

/* Hoare's selection. */
void SelectBest(Ranked *entries, int count, int most) {
  for (int low = 0, high = count - 1; most > 0 && low < high;) {
    const Ranked pivot = entries[most - 1];
    int i = low;
    int j = high;
    while (i <= j) {
      while (Precedes(entries[i], pivot)) i++;
      while (Precedes(pivot, entries[j])) j--;
      if (i > j) break;
      const Ranked swapped = entries[i];
      entries[i++] = entries[j];
      entries[j--] = swapped;
    }
    if (j < most - 1) low = i;
    if (most - 1 < i) high = j;
  }
}
