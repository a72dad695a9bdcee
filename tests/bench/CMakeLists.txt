add_executable(bench_iteration iteration.c)
target_link_libraries(bench_iteration PRIVATE abpg_inner)

add_executable(bench_tao tao_peer.c tao_objective.c)
target_link_libraries(bench_tao PRIVATE abpg_inner)

add_executable(bench_survey survey_peer.c)
target_link_libraries(bench_survey PRIVATE abpg_inner)

add_executable(bench_velocity velocity.c)
target_link_libraries(bench_velocity PRIVATE abpg_inner)
