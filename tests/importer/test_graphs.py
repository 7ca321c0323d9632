"""The quirks of real traces, each on a few spans whose graph is plain to see."""

import itertools

import pytest

import edgesim
from tests.support.spans import (
    call,
    client,
    imported,
    jaeger,
    mean_of,
    otlp,
    span,
    spans_of,
    zipkin,
)


@pytest.fixture
def graph_of(tmp_path):
    def graph(*trees, times=1, skew=None, **options):
        return imported(tmp_path, list(spans_of(trees * times, skew=skew)), **options)

    return graph


def delays(tables):
    services = tables["services"].items()
    return {name: round(mean_of(each["delay"]), 2) for name, each in services if "delay" in each}


def calls(tables, service="front"):
    return tables["services"][service].get("calls")


@pytest.mark.parametrize("skew", [0, 500, -500])
def test_the_way_to_a_callee_is_part_of_its_delay_whatever_its_clock_says(graph_of, skew):
    tree = span(
        "front", 0, 20, client("front", 1, 9, span("db", 3, 7)), call("front", "ads", 9, 19)
    )
    tables, _ = graph_of(tree, skew={"db": skew})
    assert calls(tables) == ["db", "ads"]
    assert delays(tables) == {"front": 2, "db": 8, "ads": 10}


def test_without_kinds_a_change_of_service_is_a_call(graph_of):
    inner = span("front", 1, 9, span("db", 3, 7, kind=""), kind="")
    tables, _ = graph_of(span("front", 0, 20, inner, span("ads", 10, 15, kind=""), kind=""))
    assert calls(tables) == ["db", "ads"]
    assert delays(tables) == {"front": 7, "db": 8, "ads": 5}


def test_two_server_spans_for_one_call_are_one_visit(graph_of):
    twins = span("cart", 2, 8, name="grpc.request"), span("cart", 3, 7, call("cart", "db", 4, 6))
    tables, _ = graph_of(span("front", 0, 10, span("front", 0, 10, client("front", 1, 9, *twins))))
    assert (calls(tables), calls(tables, "cart")) == (["cart"], ["db"])
    assert delays(tables) == {"front": 2, "cart": 6, "db": 2}


def test_children_of_a_shared_id_belong_to_the_server(tmp_path):
    tree = span("front", 0, 10, call("front", "cart", 1, 9, call("cart", "db", 4, 6)))
    root, outer, server, inner, last = spans_of([tree])
    server = server._replace(id=outer.id, parent=outer.parent)
    tables, _ = imported(
        tmp_path, [root, server, outer, inner._replace(parent=outer.id), last], zipkin
    )
    assert (calls(tables), calls(tables, "cart")) == (["cart"], ["db"])


def test_order_counts_chances_and_parallel_calls(graph_of):
    def visit(*more):
        both = call("front", "a", 5, 9), call("front", "b", 5.1, 12)
        return span(
            "front", 0, 30, call("front", "db", 1, 4), *both, call("front", "db", 13, 15), *more
        )

    tables, _ = graph_of(visit(), visit(), visit(), visit(call("front", "ads", 16, 19)))
    assert calls(tables) == ["db", ["a", "b"], "db", {"to": "ads", "count": 0.25}]


def test_a_fan_out_of_any_size_has_no_limit(graph_of):
    trees = [span("front", 0, 9, *[call("front", "db", 1, 8)] * count) for count in (2, 3, 7)]
    assert calls(graph_of(*trees)[0]) == [{"to": "db", "count": 4, "parallel": True}]


def test_starts_that_are_cut_to_a_ms_make_no_overlap(tmp_path):
    tree = span(
        "front", 0, 9, client("front", 1, 2.9, db_system="a"), client("front", 2, 4, db_system="b")
    )
    precise = list(spans_of([tree]))
    coarse = [each._replace(start=each.start // 1000 * 1000) for each in precise]
    assert calls(imported(tmp_path, precise)[0]) == [["a", "b"]]
    assert calls(imported(tmp_path, coarse)[0]) == ["a", "b"]


@pytest.mark.parametrize(
    "message",
    [
        span("front", 1, 2, span("mail", 50, 90, kind="consumer"), kind="producer"),
        span("mail", 3, 43, follows=True),
        client("front", 5, 45, span("mail", 5, 45)),
    ],
)
def test_what_is_not_waited_for_is_sent(graph_of, message):
    tables, _ = graph_of(span("front", 0, 10, message))
    assert calls(tables) == [{"to": "mail", "mode": "send"}]
    assert delays(tables) == {"front": 10, "mail": 40}


def test_after_a_timeout_the_caller_goes_on_and_so_does_the_work(graph_of):
    tables, _ = graph_of(
        span("front", 0, 12, client("front", 1, 11, span("db", 1, 80), error=True))
    )
    assert calls(tables) == [
        {"to": "db", "operation": "failed"},
        {"to": "db", "operation": "do db", "mode": "send"},
    ]
    assert mean_of(tables["services"]["db"]["operations"]["failed"]["delay"]) == 10


def test_errors_count_as_calls_but_not_as_work(graph_of):
    tree = span("front", 0, 30, call("front", "db", 1, 2, error=True), call("front", "db", 3, 13.5))
    tables, _ = graph_of(tree, times=3, cores={"db": 1})
    operations = tables["services"]["db"]["operations"]
    assert operations["failed"] == {"delay": {"mean": "1 ms", "cv": 0}}
    assert operations["do db"]["work"] == {"mean": "10 ms", "cv": 0}
    assert len(calls(tables)) == 2


def test_a_call_back_goes_to_a_copy(graph_of):
    tables, said = graph_of(span("a", 0, 10, call("a", "b", 1, 9, call("b", "a", 2, 8))))
    assert (calls(tables, "a"), calls(tables, "b")) == (["b"], ["a (2)"])
    assert "goes to a copy" in said


def test_a_client_at_the_root_is_the_user_and_a_vague_entry_takes_its_first_calls_name(graph_of):
    def request(route):
        inner = call("gate", "shop", 3, 7, name="GET", http_route=route)
        return client("locust", 0, 10, span("gate", 2, 8, inner, name="/*"))

    tables, _ = graph_of(request("/cart"), request("/cart"), request("/item/<id>"))
    assert [app["name"] for app in tables["apps"]] == ["GET /cart", "GET /item/<id>"]
    assert tables["services"].keys() == {"gate", "shop"}
    assert mean_of(tables["services"]["gate"]["operations"]["GET /cart"]["delay"]) == 6


def test_a_back_end_at_the_root_is_a_stray_only_if_calls_to_it_lack_their_span(graph_of):
    whole = span("front", 0, 9, call("front", "ad-service", 1, 8))
    broken = span("front", 0, 9, client("front", 1, 8, grpc_method="/shop.AdService/Get"))
    tables, said = graph_of(
        whole, broken, span("ad-service", 0, 5), span("front", 0, 1, name="/healthz")
    )
    assert [app["traced"]["requests"] for app in tables["apps"]] == [2]
    assert tables["services"].keys() == {"front", "ad-service"}
    assert "1 health check" in said
    assert "1 of the traces begin at a back end" in said
    assert len(graph_of(whole, span("ad-service", 0, 5))[0]["apps"]) == 2


def test_broken_traces_are_counted_and_add_to_the_rate(tmp_path):
    spans = list(spans_of([span("front", 0, 9, call("front", "db", 1, 8))] * 10))
    spans[0] = spans[0]._replace(parent=7)
    spans[4] = spans[4]._replace(parent=7)
    spans[7] = spans[7]._replace(parent=0)
    spans[10] = spans[10]._replace(duration=-5)
    tables, said = imported(tmp_path, spans)
    assert "10 traces, 6 of them whole" in said
    for flaw in ("lack their root", "parent is missing", "several roots", "without a start"):
        assert flaw in said
    assert tables["apps"][0]["total_rate"] == "10/s"


def test_traces_of_an_untraced_user_are_whole_and_a_circle_of_parents_is_not(tmp_path):
    spans = list(spans_of([span("front", 0, 9, span("front", 1, 8))] * 4))
    _, said = imported(tmp_path, [each._replace(parent=each.parent or 7) for each in spans])
    assert "4 traces, 4 of them whole" in said
    with pytest.raises(edgesim.InputError, match=r"no trace is whole: 4 .* in a circle"):
        imported(tmp_path, [each._replace(parent=each.parent or each.id + 1) for each in spans])


@pytest.mark.parametrize(
    ("attributes", "options", "rate"),
    [
        ({"sampler_type": "probabilistic", "sampler_param": 0.25}, {}, "40/s"),
        ({"w3c_tracestate": "ot=th:c"}, {}, "40/s"),
        ({}, {"sampled": "10%"}, "100/s"),
        ({"sampler_type": "probabilistic", "sampler_param": 0.25}, {"rate": "3/s"}, "3/s"),
    ],
)
def test_the_rate_allows_for_sampling(graph_of, attributes, options, rate):
    tables, _ = graph_of(span("front", 0, 9, **attributes), times=5, **options)
    assert tables["apps"][0]["total_rate"] == rate


def test_a_sample_of_unknown_size_is_doubted(graph_of):
    _, said = graph_of(span("front", 0, 9, sampler_type="ratelimiting"), times=5)
    assert "their rate is too low" in said


def test_pauses_between_recordings_do_not_lower_the_rate(tmp_path):
    spans = spans_of([span("front", 0, 9)] * 200)
    hourly = [
        each._replace(start=each.start + k // 50 * 3600 * 10**6) for k, each in enumerate(spans)
    ]
    tables, said = imported(tmp_path, hourly)
    assert tables["apps"][0]["total_rate"] == "10/s"
    assert "3 long pauses" in said


@pytest.mark.parametrize("write", [otlp, jaeger, zipkin])
def test_no_query_and_no_id_is_copied(tmp_path, write):
    def request(k):
        user = "user" + "abcdefghijklmnopqrstuvwxyz"[k]
        queries = [
            client("front", 1, 2, name=f"SELECT * FROM t WHERE n = '{user}'", db_system="mysql"),
            client("front", 3, 4, name="GET cart:8841207", db_system="redis"),
            client("front", 5, 6, http_url=f"https://{user}:secret@pay.test/x?card=secret"),
            call("front", "mail", 7, 8, name="POST /to/ada@secret.test?token=secret"),
        ]
        return span("front", 0, 9, *queries, name=f"GET /u/{user}/8841207", enduser_id=user)

    tables, said = imported(tmp_path, list(spans_of(map(request, range(20)))), write)
    assert [app["name"] for app in tables["apps"]] == ["GET /u/{id}/{id}"]
    assert tables["services"].keys() == {"front", "mysql", "redis", "pay.test", "mail"}
    for private in ("secret", "usera", "8841207"):
        assert private not in f"{tables} {said}"


def test_services_whose_names_look_alike_are_pointed_out(graph_of):
    tables, said = graph_of(*(span(name, 0, 9) for name in ("café", "cafe\u0301", "CAFÉ.")))
    assert tables["services"].keys() == {"café", "CAFÉ."}
    assert "look alike" in said


def test_a_fan_out_that_only_some_requests_make_is_an_app_of_its_own(graph_of):
    miss = span("front", 0, 52, *[call("front", "db", 1, 51)] * 10)
    tables, _ = graph_of(miss, *[span("front", 0, 2)] * 4, times=3)
    rates = {app["name"]: app["total_rate"] for app in tables["apps"]}
    assert rates == {"do front": "8/s", "do front (fan-out)": "2/s"}
    missing = tables["services"]["front"]["operations"]["do front (fan-out)"]
    assert missing["calls"] == [{"to": "db", "count": 10, "parallel": True}]


def test_an_outside_host_is_not_the_service_that_it_begins_like(graph_of):
    hosts = ["api.pay.test", "db.shop.svc.cluster.local:80", "db.default:80"]
    clients = [client("api", 1 + k, 2 + k, server_address=host) for k, host in enumerate(hosts)]
    tables, _ = graph_of(span("api", 0, 9, *clients, call("api", "db", 5, 6)))
    assert tables["services"].keys() == {"api", "api.pay.test", "db"}


def test_a_broken_trace_adds_only_to_its_own_entry(tmp_path):
    trees = [span("front", 0, 9, span("db", 1, 2), name=name) for name in ("browse", "buy")]
    spans = list(spans_of(trees * 10))
    spans[3::4] = [each._replace(parent=7) for each in spans[3::4]]
    tables, said = imported(tmp_path, spans)
    assert [app["total_rate"] for app in tables["apps"]] == ["5/s"]
    assert "No trace of front buy is whole" in said


def test_many_rare_names_and_hosts_are_pooled(graph_of):
    def request(word):
        hook = client("front", 1, 2, server_address=f"{word}.test")
        return span("front", 0, 9, hook, name=f"GET /users/{word}/repos/{word}")

    words = ["".join(letters) for letters in itertools.product("klmnopq", repeat=2)]
    tables, _ = graph_of(*map(request, words))
    assert [app["name"] for app in tables["apps"]] == ["other"]
    assert tables["services"].keys() == {"front", "other hosts"}


@pytest.mark.parametrize(
    ("name", "is_kept"),
    [
        ("GET /-/ready", False),
        ("/shop/actuator/health", False),
        ("healthz", False),
        ("POST /v1/metrics", True),
        ("GET /patients/7/health", True),
    ],
)
def test_a_health_check_is_told_by_its_whole_path(graph_of, name, is_kept):
    tables, _ = graph_of(span("front", 0, 9), span("front", 0, 9, name=name))
    assert len(tables["apps"]) == 1 + is_kept


def test_a_chain_beside_another_call_is_doubted(graph_of):
    chain = call("front", "a", 1, 20), call("front", "db", 20, 40)
    _, said = graph_of(span("front", 0, 41, *chain, call("front", "b", 1, 25)), cores={"db": 1})
    assert "overlap in a way that steps cannot express" in said


def test_gaps_between_bursts_are_no_pauses(tmp_path):
    spans = spans_of([span("front", 0, 9)] * 500, gap=0)
    bursts = [each._replace(start=each.start + k // 50 * 10**7 + k) for k, each in enumerate(spans)]
    rate = imported(tmp_path, bursts)[0]["apps"][0]["total_rate"]
    assert float(rate.removesuffix("/s")) == pytest.approx(5, rel=0.12)


def test_broken_traces_count_also_where_each_name_has_an_id(tmp_path):
    words = ["".join(letters) for letters in itertools.product("klmnopqr", repeat=2)]
    spans = list(spans_of(span("front", 0, 9, span("db", 1, 2), name=f"GET /u/{w}") for w in words))
    spans[3::4] = [each._replace(parent=7) for each in spans[3::4]]
    assert imported(tmp_path, spans)[0]["apps"][0]["total_rate"] == "10/s"


def test_busy_routes_and_tables_stay_apart(graph_of):
    def request(word):
        query = client("front", 1, 2, name=f"SELECT {word}", db_system="mysql")
        return span("front", 0, 9, query, name=f"GET /{word}/list")

    tables, _ = graph_of(*map(request, "klmnopqrstuvwxyz"), times=3)
    assert len(tables["apps"]) == len(tables["services"]["mysql"]["operations"]) == 16
