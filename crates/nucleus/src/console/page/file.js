// The pages of one file: its records, its descriptors' values, and its FDT.

import { get } from "./api.js";
import { columns, count, el, plural, show, table } from "./dom.js";

const OPERATORS = { eq: "=", ne: "≠", lt: "<", le: "≤", gt: ">", ge: "≥" };
const RECORDS_PER_PAGE = 50;
const VALUES_PER_PAGE = 1000;

/** By file: the search, the chosen descriptor and the secrets. None of it outlives the page or enters its address. */
const memories = new Map();

const label = (field) => field.long_name ?? field.name;
const isNumber = (field) => /[BFGPU]/.test(field.format ?? "") && !field.options.includes("MU");
const isLarge = (field) => field.options.includes("LB");
const problem = (error) => el("p.problem", { role: "alert" }, error.message);
const option = (value, text, isSelected) => el("option", { value, selected: isSelected && "" }, text);
const fieldOption = (field, chosen) =>
  option(field.name, field.long_name ? `${field.long_name} (${field.name})` : field.name, field.name === chosen);

function form(selector, submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return el(selector, { onsubmit }, content);
}

/** Pages through a route that takes `from` and gives `next`. Gives the buttons, and a function to begin anew. */
function pager(output, fetchPage, draw) {
  let [starts, next, newest] = [[], null, null];
  const load = async (wanted) => {
    const request = (newest = fetchPage(wanted.at(-1) == null ? [] : [["from", wanted.at(-1)]]));
    output.ariaBusy = "true";
    const page = await request.catch((error) => error);
    if (request !== newest) return;
    [starts, next] = [wanted, page.next];
    [back.disabled, forward.disabled, output.ariaBusy] = [starts.length < 2, next == null, "false"];
    show(output, page instanceof Error ? problem(page) : draw(page, starts));
    output.scrollTop = 0;
  };
  const back = el("button", { disabled: "", onclick: () => load(starts.slice(0, -1)) }, "Previous");
  const forward = el("button", { disabled: "", onclick: () => load([...starts, next]) }, "Next");
  return [el("div.row.pager", back, forward), (from) => load(from == null ? [null] : [null, from])];
}

/** An occurrence of a periodic group needs the `fields` of its file, for their order. */
function value(shown, fields = []) {
  if (shown === null) return el("span.faint", "NULL");
  if (Array.isArray(shown)) return shown.map((one) => el("span.item", value(one, fields)));
  if (typeof shown === "string") return el("bdi", shown);
  return fields.filter(({ name }) => name in shown).map(({ name }) => el("span.member", value(shown[name])));
}

/** One line for each value, in the order of the FDT. */
function recordDetail(file, { isn, values }, close) {
  const line = (field, shown, suffix = "") =>
    [[el("code", field.name + suffix), " ", el("span.faint", field.long_name)],
      isLarge(field) ? el("span.faint", "large object") : shown === undefined ? el("span.faint", "protected") : value(shown)];
  const rows = file.fields.flatMap((field) => {
    if (field.kind === "field" && !field.periodic_group) return [line(field, values[field.name])];
    if (field.kind !== "periodic group") return [];
    const members = file.fields.filter((member) => member.kind === "field" && member.periodic_group === field.name);
    return (values[field.name] ?? []).flatMap((occurrence, index) =>
      members.map((member) => line(member, occurrence[member.name], index + 1)));
  });
  return el("section.card.detail",
    el("h2.row", `ISN ${isn}`, el("button", { onclick: close }, "Close")), el("div.scroll", table(["Field", "Value"], rows, "No fields.")));
}

function recordsTab(file, memory) {
  const [output, chips, summary, detail] = [el("div.scroll.records"), el("div.row"), el("span.faint.summary"), el("div")];
  const byName = (name) => file.fields.find((field) => field.name === name);
  const choose = (row, record) => {
    output.querySelector(".chosen")?.classList.remove("chosen");
    row?.classList.add("chosen");
    show(detail, record && recordDetail(file, record, () => choose()));
  };
  const fetchPage = (from) => {
    show(summary);
    choose();
    const conditions = memory.conditions.map((parts) => ["where", parts.join(":")]);
    return get(`files/${file.number}/records`, [...from, ...conditions, ["limit", RECORDS_PER_PAGE]], memory);
  };
  const draw = ({ records, found, withheld }, starts) => {
    const more = starts.length > 1 ? " from here on" : "";
    show(summary, found == null ? null : `${count(found)} found${more}`,
      withheld.length > 0 && el("span.badge", `Protected: ${withheld.map(byName).filter(Boolean).map(label).join(", ")}`));
    if (records.length === 0) return el("p.empty", "No records.");
    const shown = file.fields.filter((field) => field.name in records[0].values);
    const cell = (tag, field) => (isNumber(field) ? `${tag}.number` : tag);
    const row = (record) => el("tr", { onclick: (event) => choose(event.currentTarget, record) },
      el("td.number", el("button.link", record.isn)), shown.map((field) => el(cell("td", field), value(record.values[field.name], file.fields))));
    return el("table",
      el("thead", el("tr", el("th.number", "ISN"), shown.map((field) => el(cell("th", field), { title: field.source }, label(field))))),
      el("tbody", records.map(row)));
  };
  const [buttons, restart] = pager(output, fetchPage, draw);
  const search = (conditions) => {
    memory.conditions = conditions.filter(([name]) => byName(name));
    show(chips, memory.conditions.map(([name, operator, wanted], index) =>
      el("button.chip", { title: "Remove", onclick: () => search(memory.conditions.toSpliced(index, 1)) },
        `${label(byName(name))} ${OPERATORS[operator]} `, el("bdi", wanted), el("span.faint", " ×"))));
    restart();
  };

  const searchable = file.fields.filter((field) => field.format && !isLarge(field));
  const group = (title, isDescriptor) => {
    const members = searchable.filter((field) => field.options.includes("DE") === isDescriptor);
    return members.length > 0 && el("optgroup", { label: title }, members.map((field) => fieldOption(field)));
  };
  const name = el("select", { name: "field", "aria-label": "Field" }, group("Descriptors", true), group("Other fields (slower)", false));
  const operator = el("select", { name: "operator", "aria-label": "Comparison" }, Object.entries(OPERATORS).map(([key, sign]) => option(key, sign)));
  const wanted = el("input", { name: "value", placeholder: "Value", "aria-label": "Value", autocomplete: "off" });
  const isn = el("input.short", { name: "isn", placeholder: "Go to ISN", "aria-label": "Go to ISN", inputmode: "numeric", pattern: "[0-9]*" });
  const add = () => {
    search([...memory.conditions, [name.value, operator.value, wanted.value]]);
    wanted.value = "";
  };
  search(memory.conditions);
  return [
    el("div.row.tools", form("form.row.search", add, name, operator, wanted, el("button.primary", "Search")),
      el("div.row.grow", chips, summary), form("form", () => restart(isn.value || null), isn), buttons),
    el("div.beside", el("section.card", output), detail),
  ];
}

function valuesTab(file, memory) {
  const descriptors = file.fields.filter((field) => field.options.includes("DE") && !/phonetic|collation/.test(field.kind));
  if (descriptors.length === 0) return el("section.card", el("p.empty", "This file has no descriptors."));
  // The counts of a unique descriptor make a dull first chart.
  memory.descriptor ??= descriptors.find((field) => !field.options.includes("UQ"))?.name;
  const output = el("div");
  const onchange = () => restart();
  const name = el("select", { name: "descriptor", "aria-label": "Descriptor", onchange }, descriptors.map((field) => fieldOption(field, memory.descriptor)));
  const from = el("input", { placeholder: "From value", "aria-label": "From value", autocomplete: "off" });
  const fetchPage = (start) => {
    memory.descriptor = name.value;
    return get(`files/${file.number}/histogram`, [...start, ["descriptor", name.value], ["limit", VALUES_PER_PAGE]], memory);
  };
  const find = (wanted) => () => {
    memory.conditions = [[name.value, "eq", wanted]];
    location.hash = `#/file/${file.number}/records`;
  };
  const draw = ({ values, next }) => {
    if (values.length === 0) return el("section.card", el("p.empty", "No values."));
    const counts = values.map((entry) => entry.count);
    const highest = Math.max(...counts);
    const bar = (index) => ({ title: `${values[index].value}: ${count(counts[index])}`, onclick: find(values[index].value) });
    const marks = values.length <= 14 ? values : [values[0], values[values.length >> 1], values.at(-1)];
    return el("section.card",
      el("h2", plural(values.length, "value"), next != null && ", and more follow"),
      el("div.chart.tall", el("div.scale", el("span", count(highest)), el("span", "0")), columns(counts, bar),
        el(marks === values ? "div.axis.each" : "div.axis", marks.map((entry) => el("span", value(entry.value))))),
      el("div.frequencies", values.map((entry) => el("button", { title: "Show these records", onclick: find(entry.value) },
        el("span.name", entry.value === "" ? el("span.faint", "empty") : value(entry.value)),
        el("span.bar", el("i", { style: { width: `${(100 * entry.count) / highest}%` } })),
        el("span.number", count(entry.count))))));
  };
  const [buttons, restart] = pager(output, fetchPage, draw);
  restart();
  return [el("div.row.tools", name, form("form", () => restart(from.value || null), from), el("span.grow"), buttons), output];
}

function fieldsTab(file) {
  const rows = file.fields.map((field) => [
    field.level, el("code", { style: { marginLeft: `${(field.level ?? 1) - 1}rem` } }, field.name), field.long_name,
    el("span.faint", field.kind), field.format, field.length === 0 ? "variable" : field.length, field.decimals || null,
    field.options.map((name) => el("span.item", name)), el("code.faint", field.source),
  ]);
  const headings = [">Level", "Name", "Long name", "Kind", "Format", ">Length", ">Decimals", "Options", "Definition"];
  return el("section.card", el("div.scroll.fields", table(headings, rows, "No fields.")));
}

const TABS = new Map([["records", ["Records", recordsTab]], ["values", ["Descriptors", valuesTab]], ["fields", ["Fields", fieldsTab]]]);

function unlockForm(file, memory, redraw) {
  const input = (name, placeholder) => Object.assign(
    el("input.short", { name, placeholder, type: "password", maxlength: 8, autocomplete: "off", "aria-label": placeholder }),
    { value: memory[name] ?? "" });
  const inputs = [file.is_protected && input("password", "Password"), file.is_ciphered && input("code", "Cipher code")].filter(Boolean);
  const submit = () => {
    for (const { name, value } of inputs) memory[name] = value;
    redraw();
  };
  return inputs.length > 0 && form("form.row.unlock", submit, inputs, el("button", "Unlock"));
}

export async function filePage(root, number, wantedTab) {
  const file = await get(`files/${number}`).catch((error) => error);
  if (file instanceof Error) return show(root, problem(file));
  if (!memories.has(number)) memories.set(number, { conditions: [] });
  const [memory, tab, body] = [memories.get(number), TABS.has(wantedTab) ? wantedTab : "records", el("div.page")];
  const draw = () => show(body, TABS.get(tab)[1](file, memory));
  const facts = [`File ${number}`, plural(file.records, "record"), `top ISN ${file.top_isn}`];
  if (file.coupled_to.length > 0) facts.push(`coupled to ${file.coupled_to.join(", ")}`);
  show(root,
    el("header", el("h1", file.name || `File ${number}`), el("span.faint", facts.join(" · ")),
      file.is_protected && el("span.badge", "Protected"), file.is_ciphered && el("span.badge", "Ciphered"), unlockForm(file, memory, draw)),
    el("div.tabs", [...TABS].map(([key, [title]]) => el("a", { href: `#/file/${number}/${key}`, "aria-current": key === tab && "page" }, title))),
    body);
  draw();
}
