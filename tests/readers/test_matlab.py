"""The evaluator of MATLAB text. Expected values follow MATLAB's rules, worked by hand."""

import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyflex.readers.matlab import MatlabError, limits, run, scanner

A = "a = [1 2 3; 4 5 6];"

VALUES = {
    # White space inside brackets
    "x = [50/4  -50/4]": [[12.5, -12.5]],
    "x = [1 - 2]": [[-1]],
    "x = [1 -2]": [[1, -2]],
    "x = [1- 2, 3 ,4 , - 5]": [[-1, 3, 4, -5]],
    "x = [1e3-1 1e+3 -1]": [[999, 1000, -1]],
    "x = [(1 -2) 3]": [[-1, 3]],
    "k = 3; x = [k -k, k - k, k (2), k' k']": [[3, -3, 0, 3, 2, 3, 3]],
    "x = [~0 ~1 1 ~=1]": [[1, 0, 0]],
    "x = [1,2,;;3,4,\n]": [[1, 2], [3, 4]],
    "x = [1 135/sqrt(9)\t2]": [[1, 45, 2]],
    "x = [1\xa02]": [[1, 2]],
    "x = [[1; 2] [] [3; 4]]": [[1, 3], [2, 4]],
    # Numbers and precedence
    "x = [2. .5 1d2 1.e-1 -Inf]": [[2, 0.5, 100, 0.1, -math.inf]],
    "x = 1./[2 4]": [[0.5, 0.25]],
    "x = [-2^2, 2^-1, 2^3^2, 8/2/2, 1+2*3, ~0+1]": [[-4, 0.5, 64, 2, 7, 2]],
    "x = [1|0&0, 1<2==1, 1:2+1]": [[1, 1, 1, 2, 3]],
    "x = -[1 2].^2'": [[-1], [-4]],
    "x = [1 2; 3 4] * [1; 2]": [[5], [11]],
    "x = [1 2] + [10; 20]": [[11, 12], [21, 22]],
    "x = [1/0, 0/0]": [[math.inf, math.nan]],
    "x = " + "+".join(["1"] * 2000): [[2000]],
    # Ranges
    "x = 0:0.1:0.3": [[0, 0.1, 0.2, 0.3]],
    "x = (5:-2:0)'": [[5], [3], [1]],
    "x = size(1:0)": [[1, 0]],
    # Comments and continuations
    "x = [1 2 % no ] end ; here\n 3 4]": [[1, 2], [3, 4]],
    "x = [1 ... words\n -2\n 3 4]": [[1, -2], [3, 4]],
    "x = 1;\n%{\nx = 2;\n %{\n%}\nx = 3;\n%}\n": [[1]],
    "x = 1;\n%{ is no block\nx = 2;": [[2]],
    "x = [1\n%{\n2\n%}\n3] # as in Octave": [[1], [3]],
    "x = numel('it''s % ; ] ...')": [[14]],
    # Subscripts
    A + "x = a(end, end-1:end)": [[5, 6]],
    A + "x = a(:, [1 end])": [[1, 3], [4, 6]],
    A + "x = a(:)'": [[1, 4, 2, 5, 3, 6]],
    A + "x = a([1 2; 3 4])": [[1, 4], [2, 5]],
    A + "x = a(a > 4)": [[5], [6]],
    A + "b = [2 1]; x = a(b(end), min(end, 9))": [[3]],
    A + "x = [a(1, end -1) 7]": [[2, 7]],
    "v = [7; 8; 9]; x = v([1 3])": [[7], [9]],
    "c = {1, 'a'; 2, 'b'}; x = c{2, 1}": [[2]],
    # Assignment
    A + "x = a; x(:, [1 2]) = x(:, [2 1]) / 2": [[1, 0.5, 3], [2.5, 2, 6]],
    A + "x = a; x(x(:, 1) == 4, 2) = 0": [[1, 2, 3], [4, 0, 6]],
    A + "x = a; k = find(x(:, 1) == 9); x(k, 2) = x(k, 1)": [[1, 2, 3], [4, 5, 6]],
    A + "x = a; x(1, :) = []; x(:, 2) = []": [[4, 6]],
    A + "x = a; a(1) = 0": [[1, 2, 3], [4, 5, 6]],
    "x = [1 2]; x(end+1, :) = [3; 4]; x(1, 4) = 9": [[1, 2, 0, 9], [3, 4, 0, 0]],
    "x(:, 2) = [1 2]; x(:) = 1:4": [[1, 3], [2, 4]],
    "x = [1 2 3]; x(2) = []; x(4) = 7": [[1, 3, 0, 7]],
    "v = [7 8 9]; m = v > 7; m(2) = 0; x = v(m)": [[9]],
    "s.a.b = [1 2]; t = s; t.a.b(1) = 9; x = [s.a.b t.a.b]": [[1, 2, 9, 2]],
    A + "[~, x] = size(a)": [[3]],
    "pi = 3; x = pi": [[3]],
    # Functions and statements
    "x = [sin(acos(0.8)) sind(30) hypot(3, 4) fix(-1.5)]": [[0.6, 0.5, 5, -1]],
    "x = round([0.5 -2.5 0.49999999999999994 Inf])": [[1, -3, 0, math.inf]],
    A + "x = [sum(a) max([1 NaN]) length(a) numel(a) size(a, 1)]": [[5, 7, 9, 1, 3, 6, 2]],
    "x = [zeros(1, 2) ones(1, 2); repmat([1 2], 1, 2)]": [[0, 0, 1, 1], [1, 2, 1, 2]],
    "s = struct('a', 2); x = s.a": [[2]],
    "pi = 3; clear all; clc, format long\ndisp('hello'); x = pi": [[math.pi]],
    "function x = f()\nx = 1;\nreturn\nx = 2; $ never read": [[1]],
    "function [x] = f\nx = 1;\nend\nfunction y = unused\nx = 2;\nend": [[1]],
}

REFUSED = {
    "if 1\nx = 1;\nend": "'if' is not supported",
    "for k = 1:3, end": "'for' is not supported",
    "eval('a = 1')": "'eval' is not a variable",
    "disp(evalc('a = 1'))": "'evalc' is not a variable",
    "load other.mat": "'load' is not supported",
    "another_script": "could change the case",
    "a += 1": "'=' is not expected",
    "a(1) 5": "'5' is not expected",
    "x = @(y) y": "'@' is not supported",
    "x = sqr(2)": "Did you mean 'sqrt'",
    "x = sqrt(-1)": "complex",
    "x = (-8)^(1/3)": "complex",
    "x = [1 2i]": "'2i' is not a real number",
    "x = [1.2.3]": "'1.2.3' is not a real number",
    "x = [1,,2]": "',' is not expected",
    "x = 2^-1^2": "needs brackets",
    "x = 1 / a": "write './'",
    "x = a + [1 2]": "sizes 2×3 and 1×2 do not match",
    "x = a(3, 1)": "subscript 3 is outside a 2×3 array",
    "x = a(0)": "whole number",
    "a(:, 1) = [1 2 3]": "does not fit",
    "a(1, 1) = []": "only whole rows or columns",
    "a(1) = 'x'": "text cannot be stored among numbers",
    "a.b = 1": "only a struct has fields",
    "x = 'a' + 1": "numbers are needed",
    "x = 'open": "not closed",
    "x = [1 2\n3 4": "never closed",
    "%{\nx = 1;": "never closed",
    "x = 1 +": "not complete",
    "end, a = 1": "follows the closing 'end'",
    "function nested\nend\na = 1;": "a function among statements",
    "function y = sqrt(x)\ny = x;": "the file's own function 'sqrt'",
}

EXCESSIVE = [
    "x = 1:1e12",
    "x = 0:1e-9:1",
    "x = 1:Inf",
    "x = zeros(1e6)",
    "x = zeros(1e300, 1e300)",
    "x = repmat(1:1e4, 1e4, 1)",
    "x(1e6, 1e6) = 1",
    "x = (1:1e5)' + (1:1e5)",
    "x = ones(1000) * ones(1000)",
    "k = ones(1, 1e5); x = 1; x = x(k, k)",
    "x = ones(1, 1e5);" + "x = [x x];" * 50,
    "x = zeros(2000);" * 100,
    "x = " + "(" * 5000 + "1" + ")" * 5000,
    "x = " + "[" * 5000 + "1" + "]" * 5000,
    "x = " + "-" * 5000 + "1",
    "x" + ".a" * 5000 + " = 1",
    "x = '" + "a" * 200_000 + "'",
]


def short(text):
    return str(text)[:60]


@pytest.mark.parametrize("text", VALUES, ids=short)
def test_value(text):
    found = run(text).variables["x"].data.astype(float)
    np.testing.assert_allclose(found, np.array(VALUES[text], float), rtol=1e-15, strict=True)


def test_texts():
    variables = run("""a = {'it''s' "b"}; b = ['ab'; 'cd']; a{3} = ['x' 'y'];""").variables
    assert variables["a"].texts() == ["it's", "b", "xy"]
    assert variables["b"].texts() == ["ab", "cd"]


@pytest.mark.parametrize("text", REFUSED)
def test_refusal_gives_line_and_cause(text):
    with pytest.raises(MatlabError) as raised:
        run(f"%{{\n%}}\na = [1 2 ...\n3\n4 5 6];\n{text}")
    assert raised.value.line == 6
    assert REFUSED[text] in str(raised.value)


@pytest.mark.parametrize("row", ["7 8", "7 8 9 10", "7 oops 9", "7 8 9 = 1"])
def test_fault_inside_a_matrix_gives_the_line_of_its_row(row):
    with pytest.raises(MatlabError) as raised:
        run(f"a = [\n1 2 3;\n\n{row};\n4 5 6\n];")
    assert raised.value.line == 4


def test_rows_keep_their_lines():
    text = "a = [1 1\n2 2\n\n3 3];\na(1, :) = [];\na = [a; 4 4];\na(:, 2) = 0;"
    assert list(run(text).variables["a"].lines) == [2, 4, 6]


@pytest.mark.parametrize("text", EXCESSIVE, ids=short)
def test_excess_is_refused_quickly(text):
    start = time.process_time()
    with pytest.raises(MatlabError, match="limit"):
        run(text)
    assert time.process_time() - start < 2


def test_a_plain_row_counts_as_one_term(monkeypatch):
    monkeypatch.setattr(scanner, "MAX_TOKENS", 150)
    assert run("x = [" + "1 -2, 3e-1\t4; % note\n" * 100 + "]").variables["x"].data.size == 400
    with pytest.raises(MatlabError, match="limit of 150 terms"):
        run("x = [" + "1 2/3;\n" * 100 + "]")


def test_deepest_nesting_fits_on_the_stack():
    depth = limits.MAX_NESTING - 1
    text = "x = " + "1|1&1==1:1+0*abs(" * depth + "1" + ")" * depth
    assert run(text).variables["x"].data.item()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(["1", "2.5", "3e1", "-", "+", " ", " ", ",", "."]), max_size=9))
def test_plain_rows_read_as_the_full_parser_reads_them(pieces):
    def outcome(text):
        try:
            return run(text).variables["x"].data.tolist()
        except MatlabError:
            return None

    row = "".join(pieces)
    assert outcome(f"x = [4 {row} 5]") == outcome(f"x = [(4) {row} 5]")


ATOMS = st.sampled_from(
    ["a", "c", "s", "s.f", "[]", "0", "1", "2", "-1", "NaN", "Inf", "1e308", "end", ":", "'t'"]
)
FORMS = [
    *(f"{{}}{operator}{{}}" for operator in ("+", "*", "./", "^", ":", ">", "&")),
    *(f"{name}({{}})" for name in ("a", "c", "zeros", "find", "sum", "size", "sqrt", "~")),
    *(f"{name}({{}}, {{}})" for name in ("a", "ones", "repmat", "max", "size", "struct")),
    *("[{} {}]", "[{}; {}]", "{{{}, {}}}", "c{{{}}}", "({})'"),
]
EXPRESSIONS = st.recursive(
    ATOMS, lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part), max_leaves=5
)
STATEMENTS = st.builds(
    str.format,
    st.sampled_from(["a = {}", "a({1}) = {0}", "a({1}, {2}) = {0}", "c{{{1}}} = {0}", "c = {}"]),
    *[EXPRESSIONS] * 3,
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(STATEMENTS)
def test_any_statement_gives_a_value_or_a_refusal(statement):
    try:
        variables = run(f"{A} c = {{'p', 2}}; s.f = 1; {statement}").variables
    except MatlabError:
        return
    assert all(isinstance(value, dict) or value.data.ndim == 2 for value in variables.values())
